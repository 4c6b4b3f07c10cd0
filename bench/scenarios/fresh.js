import { availableParallelism } from 'node:os';
import { prepare } from '../contenders/index.js';
import { check, ratePerSecond } from '../tools.js';
import { workload } from '../workloads/index.js';

/** A new worker for every job, on all cores. */
export async function measure(contender, { durationMs, name = 'typescript' }) {
  const work = workload(name);
  const workers = availableParallelism();
  const pool = (await prepare(contender, work))({ workers, maxJobs: 1 });
  const runJob = async (number) => check(await pool.call(work.sample(number)[0]), work.sample(number)[1]);
  await Promise.all(Array.from({ length: workers }, (_, number) => runJob(number)));
  return { jobsPerSecond: await ratePerSecond(2 * workers, durationMs, runJob) };
}
