import { bestSetUp, prepare } from '../contenders/index.js';
import { check, timeMs } from '../tools.js';
import { workload } from '../workloads/index.js';

/** Many tiny calls that are all made at once on two workers, after too few for V8 to have optimized everything. */
export async function measure(contender, { warmUpCalls, calls }) {
  const createPool = await prepare(contender, workload('nothing'));
  return bestSetUp(contender, async (setUp) => {
    const pool = createPool({ workers: 2, ...setUp });
    const burst = (length) =>
      Promise.all(Array.from({ length }, async (_, number) => check(await pool.call(number), number)));
    await burst(warmUpCalls);
    const callsPerSecond = (1000 * calls) / (await timeMs(() => burst(calls)));
    await pool.close();
    return { callsPerSecond };
  });
}
