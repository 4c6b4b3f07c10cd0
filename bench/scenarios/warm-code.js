import { setTimeout as sleep } from 'node:timers/promises';
import { CONTENDERS, prepare } from '../contenders/index.js';
import { check, median } from '../tools.js';
import { workload } from '../workloads/index.js';

/**
 * The CPU time of a pass of terser over files that the warm-up did not see. Ours is a new worker's first job, from a
 * template that has been idle. The other is that of a process that has just done the warm-up itself.
 */
export async function measure(contender, { expected, idleMs, workers }) {
  const paths = Object.keys(expected);
  const [timed, ...warmUpInputs] = [0, 1, 2, 3, 4, 5, 6].map((part) => paths.filter((_, at) => at % 10 === part));
  const hasTemplate = CONTENDERS[contender].kind === 'ours';
  const createPool = await prepare(contender, { ...workload('minify-pass'), warmUpInputs });
  if (hasTemplate) await sleep(idleMs);
  const times = [];
  while (times.length < workers) {
    const pool = createPool({ workers: 1 });
    if (!hasTemplate) for (const input of warmUpInputs) await pool.call(input);
    const { hashes, cpuMs } = await pool.call(timed);
    check(hashes.join(), timed.map((path) => expected[path]).join());
    times.push(cpuMs);
    await pool.close();
  }
  return { passMs: median(times) };
}
