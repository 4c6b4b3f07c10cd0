import { prepare } from '../contenders/index.js';
import { check, ratePerSecond, treeMemoryMb } from '../tools.js';
import { workload } from '../workloads/index.js';

/** Workers that read a large index and are never idle. Memory is the mean of a reading each second in the last third. */
export async function measure(contender, { workloadName, workers, durationMs }) {
  const work = workload(workloadName);
  const memoryBefore = treeMemoryMb();
  const pool = (await prepare(contender, work))({ workers });
  await pool.ready();
  const search = async (number) => check(await pool.call(work.sample(number)[0]), work.sample(number)[1]);
  await ratePerSecond(4 * workers, durationMs / 3, search);

  const readings = [];
  const reader = setInterval(() => readings.push(treeMemoryMb() - memoryBefore), durationMs / 30);
  const jobsPerSecond = await ratePerSecond(4 * workers, (2 * durationMs) / 3, search);
  clearInterval(reader);
  const latest = readings.slice(readings.length >> 1);
  return { memoryMb: latest.reduce((sum, reading) => sum + reading) / latest.length, jobsPerSecond };
}
