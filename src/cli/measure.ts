// What a worker costs, for `warmfork doctor`.
import { setTimeout as sleep } from 'node:timers/promises';
import { rpc, type Pool, type ReadyInfo, type Template } from '../index.js';
import { defined } from '../support/errors.js';

export interface Costs {
  /** The median time from asking for a worker to its first result. */
  startMs: number;
  /** The median of the memory that a worker shares with no other process. Only on Linux. */
  memoryMb?: number;
}

const WORKERS = 5;
/** A pause between starts, so that the template has time to fork a spare, as it would in a growing pool. */
const PAUSE_MS = 50;

function median(values: number[]): number {
  return defined(values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)], 'at least one worker was measured');
}

const privateMbOf = (worker: Pool): number => worker.stats({ memory: true }).workers[0]?.memory?.privateMb ?? NaN;

/** The most private memory that a worker has after calling one of the targets. NaN where that cannot be measured. */
export async function measureAfterJobs(template: Template, targets: string[], args: unknown[]): Promise<number> {
  let mostMb = 0;
  for (const target of targets) {
    await using worker = rpc(template, target);
    // A rejection is ignored, since a function that is meant for a `warm` step may return a value that cannot be sent.
    await Promise.allSettled([worker.call(...args)]);
    mostMb = Math.max(mostMb, privateMbOf(worker));
  }
  return mostMb;
}

export async function measureLauncher(template: Template): Promise<{ info: ReadyInfo; costs: Costs }> {
  const [times, sizes]: [number[], number[]] = [[], []];
  let info: ReadyInfo = await template.ready();
  while (times.length < WORKERS) {
    await sleep(PAUSE_MS);
    const startedAt = performance.now();
    // Any function will do as a job, and `Number` is always available.
    await using worker = rpc(template, { global: 'Number' });
    await worker.call();
    times.push(performance.now() - startedAt);
    sizes.push(privateMbOf(worker));
    info = await worker.ready();
  }
  return { info, costs: { startMs: median(times), memoryMb: sizes.includes(NaN) ? undefined : median(sizes) } };
}
