import { prepare } from '../contenders/index.js';
import { check, timeMs } from '../tools.js';
import { workload } from '../workloads/index.js';

function lastOfLoop() {
  let value = 0;
  for (let turn = 0; turn < 100_000; turn++) value = (Math.imul(value, 1_103_515_245) + 12_345) | 0;
  return value;
}

/** One long job in a worker that has just started. */
export async function measure(contender, { objects, wasmCalls }) {
  const createPool = await prepare(contender, workload('compute'));
  const timeInNewWorker = async (input, expected) => {
    const pool = createPool({ workers: 1 });
    await pool.call(['spin', 0]);
    const ms = await timeMs(async () => check(await pool.call(input), expected));
    await pool.close();
    return ms;
  };
  return {
    allocationMs: await timeInNewWorker(['allocate', objects], objects),
    wasmMs: await timeInNewWorker(['wasm', wasmCalls], lastOfLoop()),
  };
}
