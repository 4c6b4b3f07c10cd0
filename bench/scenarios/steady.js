import { setTimeout as sleep } from 'node:timers/promises';
import { prepare } from '../contenders/index.js';
import { check, treeCpuMs } from '../tools.js';
import { workload } from '../workloads/index.js';

/** Makes the calls that are due on each tick of a 1 ms timer, without waiting for their results. Returns their count. */
async function callSteadily(pool, perSecond, durationMs) {
  const calls = [];
  const startedAt = performance.now();
  for (let elapsedMs = 0; elapsedMs < durationMs; elapsedMs = performance.now() - startedAt) {
    for (let number = calls.length; number < (elapsedMs * perSecond) / 1000; number++)
      calls.push(pool.call(number).then((result) => check(result, number)));
    await sleep(1);
  }
  return (await Promise.all(calls)).length;
}

/** The CPU time of the program and all its workers for each call of a quiet service, warmed as long as it is timed. */
export async function measure(contender, { perSecond, durationMs }) {
  const pool = (await prepare(contender, workload('nothing')))({ workers: 2 });
  await callSteadily(pool, perSecond, durationMs);
  const before = treeCpuMs();
  const count = await callSteadily(pool, perSecond, durationMs);
  return { cpuUs: (1000 * (treeCpuMs() - before)) / count };
}
