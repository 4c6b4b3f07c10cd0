import { setTimeout as sleep } from 'node:timers/promises';
import { prepare } from '../contenders/index.js';
import { check, ratePerSecond, treeCpuMs } from '../tools.js';
import { workload } from '../workloads/index.js';

/** The CPU that the parent and the pool's processes use once a burst of work is over. */
export async function measure(contender, { durationMs }) {
  const pool = (await prepare(contender, workload('nothing')))({ workers: 2 });
  await ratePerSecond(100, 200, async (number) => check(await pool.call(number), number));
  await sleep(200);
  const before = treeCpuMs();
  await sleep(durationMs);
  return { idleCpuPercent: (100 * (treeCpuMs() - before)) / durationMs };
}
