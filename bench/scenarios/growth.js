import { prepare } from '../contenders/index.js';
import { check, timeMs } from '../tools.js';
import { workload } from '../workloads/index.js';

/** The cost of a call, when `queued` calls are made at once on `workers` workers. Batches repeat up to `total` calls. */
export async function measure(contender, { workers, queued, total }) {
  const pool = (await prepare(contender, workload('nothing')))({ workers });
  await pool.ready();
  const runBatch = (size) =>
    new Promise((resolve) => {
      let left = size;
      for (let number = 0; number < size; number++) {
        pool(number, (error, result) => {
          check(error ?? result, number);
          if (--left === 0) resolve();
        });
      }
    });
  const runCalls = async (count, size) => {
    for (let made = 0; made < count; made += size) await runBatch(size);
  };
  await runCalls(total / 5, Math.min(queued, 10_000));
  const costUs = async (count, size) => (1000 * (await timeMs(() => runCalls(count, size)))) / count;
  return { callUs: await costUs(total, queued), loneCallUs: await costUs(total / 10, 1) };
}
