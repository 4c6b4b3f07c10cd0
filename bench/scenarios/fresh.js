import { availableParallelism } from 'node:os';
import { prepare } from '../contenders/index.js';
import { check, ratePerSecond } from '../tools.js';
import { workload } from '../workloads/index.js';

/** A new worker for every job, on all cores. */
export async function measure(contender, { durationMs }) {
  const work = workload('typescript');
  const workers = availableParallelism();
  const pool = (await prepare(contender, work))({ workers, maxJobs: 1 });
  const transpile = async (number) => check(await pool.call(work.sample(number)[0]), work.sample(number)[1]);
  await Promise.all(Array.from({ length: workers }, (_, number) => transpile(number)));
  return { jobsPerSecond: await ratePerSecond(2 * workers, durationMs, transpile) };
}
