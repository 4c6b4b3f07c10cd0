import { availableParallelism } from 'node:os';
import { prepare } from '../contenders/index.js';
import { check, timeMs } from '../tools.js';
import { workload } from '../workloads/index.js';

/** Minifies real files on all cores. The time includes loading the library, the template, its warm-up and the workers. */
export async function measure(contender, { expected, maxJobs, warmUpEvery }) {
  const warmUpInputs = Object.keys(expected).filter((_, at) => at % warmUpEvery === 0);
  const batch = async () => {
    const createPool = await prepare(contender, { ...workload('minify'), warmUpInputs, isTimed: true });
    const pool = createPool({ workers: availableParallelism(), maxJobs });
    await Promise.all(Object.entries(expected).map(async ([path, hash]) => check(await pool.call(path), hash)));
  };
  return { batchMs: await timeMs(batch) };
}
