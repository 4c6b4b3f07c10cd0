import { availableParallelism } from 'node:os';
import { prepare } from '../contenders/index.js';
import { check, timeMs } from '../tools.js';
import { workload } from '../workloads/index.js';

/** From before the library's import to the end of many tiny calls, all made at once. */
export async function measure(contender, { calls }) {
  const program = async () => {
    const createPool = await prepare(contender, { ...workload('nothing'), isTimed: true });
    const pool = createPool({ workers: availableParallelism(), isDeep: true });
    await Promise.all(Array.from({ length: calls }, async (_, number) => check(await pool.call(number), number)));
  };
  return { programMs: await timeMs(program) };
}
