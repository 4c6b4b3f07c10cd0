import { prepare } from '../contenders/index.js';
import { check, ratePerSecond, treeCpuMs } from '../tools.js';
import { workload } from '../workloads/index.js';

/** One buffer goes to a worker, which changes a byte of it, and comes back. Each side avoids a copy in its own way. */
export async function measure(contender, { bytes, durationMs }) {
  const isOurs = contender === 'warmfork';
  const pool = (await prepare(contender, workload(isOurs ? 'mark' : '../peers/workers/mark-and-move')))({ workers: 1 });
  let buffer = (isOurs ? (await import('warmfork')).sharedBuffer(bytes) : new Uint8Array(bytes)).fill(1);
  let count = 0;
  const roundTrip = async () => {
    buffer[0] = ++count;
    buffer = await (isOurs ? pool.call(buffer) : pool.move(buffer));
    check(buffer[bytes - 1], count & 255);
  };
  await ratePerSecond(1, durationMs, roundTrip);
  const [cpuBefore, countBefore] = [treeCpuMs(), count];
  await ratePerSecond(1, durationMs, roundTrip);
  return { cpuUs: (1000 * (treeCpuMs() - cpuBefore)) / (count - countBefore) };
}
