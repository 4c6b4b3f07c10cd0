import { availableParallelism } from 'node:os';
import { prepare } from '../contenders/index.js';
import { check, timeMs } from '../tools.js';
import { workload } from '../workloads/index.js';

/** Minifies real files on all cores. The time includes loading the library, the template and the workers. */
export async function measure(contender, { expected }) {
  const batch = async () => {
    const pool = (await prepare(contender, { ...workload('minify'), isTimed: true }))({
      workers: availableParallelism(),
    });
    await Promise.all(Object.entries(expected).map(async ([path, hash]) => check(await pool.call(path), hash)));
  };
  return { batchMs: await timeMs(batch) };
}
