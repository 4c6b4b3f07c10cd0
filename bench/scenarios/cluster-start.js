import { setTimeout as sleep } from 'node:timers/promises';
import { deploy } from '../cluster/deployment.js';
import { check, median, timeMs } from '../tools.js';

const BETWEEN_CRASHES_MS = 500;

/** The start, the memory before any request, and then the crash of one original worker after another. */
export async function measure(contender, settings) {
  const { workers, idleMs, crashes } = settings;
  const deployment = await deploy(contender, settings);
  await sleep(idleMs);
  const idleMb = deployment.memoryMb();
  const times = [];
  for (const pid of deployment.pids.slice(0, crashes)) {
    const replaced = deployment.untilListened(deployment.pids.length + 1);
    times.push(await timeMs(() => (process.kill(pid, 'SIGKILL'), replaced)));
    await sleep(BETWEEN_CRASHES_MS);
  }
  // Each visitor makes two connections, so every worker has to answer.
  await deployment.admit(workers, false);
  check(deployment.pids.length, workers + crashes);
  await deployment.stop();
  return { ...deployment.startFigures, idleMb, recoveryMs: median(times) };
}
