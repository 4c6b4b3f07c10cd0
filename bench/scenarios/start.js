import assert from 'node:assert/strict';
import { prepare } from '../contenders/index.js';
import { median, treeMemoryMb } from '../tools.js';
import { workload } from '../workloads/index.js';

/** Starts workers one by one, each as a pool of its own with one job, and keeps them all. */
export async function measure(contender, { workloadName, workers }) {
  const work = workload(workloadName);
  const memoryBefore = treeMemoryMb();
  const createPool = await prepare(contender, work);
  const pools = [];
  const times = [];
  for (let number = 0; number < workers; number++) {
    const [input, expected] = work.sample(number);
    const startedAt = performance.now();
    pools.push(createPool({ workers: 1 }));
    const output = await pools.at(-1).call(input);
    times.push(performance.now() - startedAt);
    assert.equal(output, expected);
  }
  const memoryMb = treeMemoryMb() - memoryBefore;
  await Promise.all(pools.map((pool) => pool.close()));
  return { firstResultMs: median(times), memoryMb };
}
