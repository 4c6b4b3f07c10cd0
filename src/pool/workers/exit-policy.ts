// What a worker's exit means for its jobs, and for the pool's owner.
import { describeThrown, WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { Origin } from '../../../worker-runtime/shared/protocol/messages.js';
import { exitError, retryableExitError } from '../../support/errors.js';
import type { Death } from './worker-client.js';
import type { Job } from '../jobs/job.js';

export interface Aftermath {
  /** In their old order. */
  requeued: Job[];
  failed: Job[];
  /** For the failed jobs; if there are none, a failure that belongs to no job. */
  error?: Error;
}

export interface Circumstances {
  workerId: number;
  newestWorkerId: number;
  targetName: string;
  /** Whether another worker can follow this one. */
  canRetry: boolean;
}

/** A job that never starts may still be what kills its workers, as with arguments too large for their memory. */
const MAX_BOUNCES = 5;

function hasBouncedTooOften(job: Job, { workerId, newestWorkerId }: Circumstances): boolean {
  const bounces = (job.bounces ??= { count: 0, newestId: 0 });
  // Workers that were killed together are one piece of bad luck.
  if (workerId <= bounces.newestId) return false;
  bounces.newestId = newestWorkerId;
  return ++bounces.count >= MAX_BOUNCES;
}

/** An uncaught error never comes from a job's own promise, so it may have been left behind by a job that has ended. */
function adviceOnStrayError({ exit, endedCount }: Death): string | undefined {
  if (exit.reason !== 'uncaught' || exit.origin === Origin.runningJob || endedCount === 0) return undefined;
  const source =
    exit.origin === Origin.endedJob
      ? 'It came from a promise or callback that an earlier job had left behind, and not from this job.'
      : 'It came from a promise or callback that nothing awaited, which an earlier job in that worker may have left behind.';
  return `${source} The error is this one's \`cause\`. Have each job await all that it starts, or set \`retries\`.`;
}

function errorForJobs(who: string, death: Death, { targetName, canRetry }: Circumstances): Error {
  const { exit, order, started } = death;
  if (started.length === 0)
    return exitError(who, `before it could start this job, as did ${MAX_BOUNCES - 1} others`, exit);
  const onStray = adviceOnStrayError(death);
  if (onStray) return exitError(who, `while running ${targetName}`, exit, onStray);
  const wouldRetryHelp = canRetry && !started[0]!.settings.isStream;
  if (order !== 'stuck')
    return (wouldRetryHelp ? retryableExitError : exitError)(who, `while running ${targetName}`, exit);
  const advice = 'The pool did that: another of its jobs was aborted or timed out, and blocked it past `graceMs`.';
  return exitError(who, `while running ${targetName}`, exit, advice);
}

function errorOfNoJob(who: string, { exit, order, doneFailure }: Death): Error | undefined {
  if (doneFailure) {
    const { error } = doneFailure;
    const { pid, exitCode, signal, reason } = exit;
    const message = `${who} (pid ${pid}) has stopped, but its \`done\` failed: ${describeThrown(error)}`;
    return new WarmforkError('ERR_WORKER_EXITED', message, { cause: error, pid, exitCode, signal, reason });
  }
  if (exit.signal !== null && exit.signal === exit.sentSignal) return undefined;
  const ofEndedJob = "A job that has ended left the promise or callback behind. The error is this one's `cause`.";
  if (order === 'none')
    return exitError(
      who,
      'while no call was waiting on it',
      exit,
      exit.origin === Origin.endedJob ? ofEndedJob : undefined,
    );
  if (order !== 'stop' || (exit.exitCode === 0 && exit.fault === undefined)) return undefined;
  if (exit.missedDeadlineMs === undefined) return exitError(who, 'while stopping', exit);
  const advice = `It had not stopped after ${exit.missedDeadlineMs} ms. Raise \`graceMs\` if \`done\` needs longer.`;
  return exit.missedDeadlineMs === 0 ? undefined : exitError(who, 'while stopping', exit, advice);
}

export function judgeDeath(death: Death, circumstances: Circumstances): Aftermath {
  const who = `Worker ${circumstances.workerId}`;
  const started = death.started.filter((job) => !job.isSettled);
  const unstarted = death.unstarted.filter((job) => !job.isSettled);
  const mayRetry = (job: Job): boolean => job.retriesLeft > 0 && circumstances.canRetry;
  const failed = started.filter((job) => !mayRetry(job));
  const retried = started.filter(mayRetry);
  for (const job of retried) job.retriesLeft--;

  const isUnexplained = started.length === 0 && death.order === 'none';
  if (isUnexplained && unstarted[0] && hasBouncedTooOften(unstarted[0], circumstances)) failed.push(unstarted.shift()!);

  const requeued = [...retried, ...unstarted];
  if (failed.length > 0) return { requeued, failed, error: errorForJobs(who, death, circumstances) };
  return { requeued, failed, error: retried.length > 0 ? undefined : errorOfNoJob(who, death) };
}

export function noSuccessorError(cause: Error | undefined): WarmforkError {
  const message = `The worker of this rpc() is gone, and is never replaced. Use run() for a pool that replaces its workers.`;
  return new WarmforkError('ERR_WORKER_GONE', cause ? `${message} ${cause.message}` : message, cause && { cause });
}

/** A class, so that it can be told from the same error thrown by a job. */
export class PinnedWorkerGone extends WarmforkError {
  constructor({ settings }: Job, live: { id: number }[]) {
    const offer = live.length > 0 ? `These do: ${live.map(({ id }) => id).join(', ')}` : 'None does at the moment';
    super('ERR_WORKER_GONE', `No worker with the id ${settings.worker} takes jobs. ${offer}.`);
  }
}
