import { setTimeout as sleep } from 'node:timers/promises';
import { deploy } from '../cluster/deployment.js';
import { check, median, timeMs } from '../tools.js';

/** Returns a function that ends the load, and resolves to the number of requests and the reason for each failure. */
function startLoad(visitors, longestPauseMs) {
  const outcome = { sent: 0, failures: [] };
  let isOver = false;
  const lanes = visitors.map(async (visitor) => {
    while (!isOver) {
      outcome.sent++;
      await visitor.visit().catch((error) => outcome.failures.push(error.code ?? error.message));
      await sleep(Math.random() * longestPauseMs);
    }
    visitor.leave();
  });
  return () => {
    isOver = true;
    return Promise.all(lanes).then(() => outcome);
  };
}

/** Visitors with and without keep-alive go through the same reloads. Their pauses leave CPU for workers to start. */
export async function measure(contender, settings) {
  const { workers, connections, longestPauseMs, reloads } = settings;
  const deployment = await deploy(contender, settings);
  const groups = [await deployment.admit(connections, true), await deployment.admit(connections, false)];
  const loads = groups.map((visitors) => startLoad(visitors, longestPauseMs));
  const times = [];
  while (times.length < reloads) {
    times.push(await timeMs(deployment.reload));
    await deployment.untilListened(workers * (times.length + 1));
  }
  const [keptAlive, closed] = await Promise.all(loads.map((end) => end()));
  check(deployment.pids.length, workers * (reloads + 1));
  await deployment.stop();
  const reasons = new Set([...keptAlive.failures, ...closed.failures]);
  if (reasons.size > 0) console.error(`Requests to ${contender} failed with: ${[...reasons].join(', ')}`);
  return {
    keepAliveFailedCount: keptAlive.failures.length,
    keepAliveSentCount: keptAlive.sent,
    closeFailedCount: closed.failures.length,
    closeSentCount: closed.sent,
    reloadMs: median(times),
  };
}
