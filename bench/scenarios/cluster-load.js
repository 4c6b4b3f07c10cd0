import { setTimeout as sleep } from 'node:timers/promises';
import { deploy } from '../cluster/deployment.js';
import { check, ratePerSecond, timeMs } from '../tools.js';

/** Each visitor sends its next request as soon as it has an answer. One failure ends the run. */
async function applyLoad(visitors, durationMs) {
  const free = [...visitors];
  const latencies = [];
  const requestsPerSecond = await ratePerSecond(visitors.length, durationMs, async () => {
    const visitor = free.pop();
    latencies.push(await timeMs(() => visitor.visit()));
    free.push(visitor);
  });
  latencies.sort((a, b) => a - b);
  return { requestsPerSecond, p99Ms: latencies[Math.floor(0.99 * latencies.length)] };
}

/** The first third of the load warms the workers up. Speed is measured over the rest, and memory at the end. */
export async function measure(contender, settings) {
  const { workers, connections, idleMs, loadMs } = settings;
  const deployment = await deploy(contender, settings);
  const idle = idleMs && { idleMb: await sleep(idleMs).then(() => deployment.memoryMb()) };
  const visitors = await deployment.admit(connections, true);
  await applyLoad(visitors, loadMs / 3);
  const speed = await applyLoad(visitors, (2 * loadMs) / 3);
  const loadedMb = deployment.memoryMb();
  check(deployment.pids.length, workers);
  for (const visitor of visitors) visitor.leave();
  await deployment.stop();
  return { ...idle, loadedMb, ...speed };
}
