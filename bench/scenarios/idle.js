import { setTimeout as sleep } from 'node:timers/promises';
import { prepare } from '../contenders/index.js';
import { check, descendantsCpuMs, ratePerSecond } from '../tools.js';
import { workload } from '../workloads/index.js';

/** The CPU that the parent and the pool's processes use once a burst of work is over. */
export async function measure(contender, { durationMs }) {
  const pool = (await prepare(contender, workload('nothing')))({ workers: 2 });
  await ratePerSecond(100, 200, async (number) => check(await pool.call(number), number));
  await sleep(200);
  const othersBefore = descendantsCpuMs();
  const ownBefore = process.cpuUsage();
  await sleep(durationMs);
  const { user, system } = process.cpuUsage(ownBefore);
  return { idleCpuPercent: (100 * ((user + system) / 1000 + descendantsCpuMs() - othersBefore)) / durationMs };
}
