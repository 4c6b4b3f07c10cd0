import { prepare } from '../contenders/index.js';
import { check, timeMs } from '../tools.js';
import { workload } from '../workloads/index.js';

/** One job in a hundred takes 200 ms and the others 1 ms. Tiny jobs come first, to tempt the pool into sending deeply. */
export async function measure(contender, { jobs }) {
  const pool = (await prepare(contender, workload('compute')))({ workers: 2 });
  const runAll = (times) => Promise.all(times.map(async (ms) => check(await pool.call(['spin', ms]), ms)));
  await runAll(Array.from({ length: 5000 }, () => 0));
  const times = Array.from({ length: jobs }, (_, index) => (index % 200 === 10 || index % 200 === 12 ? 200 : 1));
  return { mixedMs: await timeMs(() => runAll(times)) };
}
