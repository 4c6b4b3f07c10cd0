import { setTimeout as sleep } from 'node:timers/promises';
import { prepare } from '../contenders/index.js';
import { check, median, timeMs, treeMemoryMb } from '../tools.js';
import { workload } from '../workloads/index.js';

/** Starts workers one by one, `pauseMs` apart, each as a pool of its own with one job, and keeps them all. */
export async function measure(contender, { workloadName, workers, pauseMs, churnMb, restMs }) {
  const work = workload(workloadName);
  const memoryBefore = treeMemoryMb();
  const createPool = await prepare(contender, work);
  const pools = [];
  const times = [];
  for (let number = 0; number < workers; number++) {
    if (pauseMs) await sleep(pauseMs);
    const [input, expected] = work.sample(number);
    const firstResult = async () => {
      pools.push(createPool({ workers: 1 }));
      check(await pools.at(-1).call(input), expected);
    };
    times.push(await timeMs(firstResult));
  }
  await sleep(50);
  const allResultsMs = times.reduce((sum, ms) => sum + ms);
  const figures = { firstResultMs: median(times), allResultsMs, memoryMb: treeMemoryMb() - memoryBefore };
  if (!churnMb) return figures;

  const churn = async (arraysAlive) => {
    const input = { megabytes: churnMb, arraysAlive };
    await Promise.all(pools.map(async (pool) => check(await pool.call(input), arraysAlive)));
    return treeMemoryMb() - memoryBefore;
  };
  figures.afterYoungGarbageMb = await churn(100);
  figures.afterOldGarbageMb = await churn(10_000);
  await sleep(restMs);
  return { ...figures, afterRestMb: treeMemoryMb() - memoryBefore };
}
