// What a worker's exit means for its jobs, and for the pool's owner.
import { describeThrown, WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { describeFunction, type FunctionName } from '../../../worker-runtime/shared/protocol/bodies.js';
import { exitError, likelyCause } from '../../process/exit-errors.js';
import type { ExitAfterStart, Order } from '../../template/worker-lifecycle.js';
import type { Job } from '../jobs/job.js';

/** All that is known about the exit of a worker that had been ready. */
export interface ExitFacts extends ExitAfterStart {
  order: Order;
  /** Jobs that may have begun there, and jobs that certainly have not. */
  started: Job[];
  unstarted: Job[];
  /** How many jobs had ended there before. */
  endedCount: number;
  workerId: number;
  newestWorkerId: number;
  target: FunctionName;
  /** Whether another worker can follow this one. */
  canRetry: boolean;
}

interface ExitOutcome {
  /** In their old order. */
  requeued: Job[];
  failed: Job[];
  /** The error for the failed jobs. If there are none, it is a failure that belongs to no job. */
  error?: Error;
}

/** A job that never starts may still be what kills its workers, as with arguments too large for their memory. */
const MAX_BOUNCES = 5;

function hasBouncedTooOften(job: Job, { workerId, newestWorkerId }: ExitFacts): boolean {
  const bounces = (job.bounces ??= { count: 0, newestId: 0 });
  // Workers that were killed together are one piece of bad luck.
  if (workerId <= bounces.newestId) return false;
  bounces.newestId = newestWorkerId;
  return ++bounces.count >= MAX_BOUNCES;
}

/** An uncaught error never comes from a job's own promise, so it may have been left behind by a job that has ended. */
function adviceOnStrayError({ exit, endedCount }: ExitFacts): string | undefined {
  if (exit.reason !== 'uncaught' || exit.origin === 'runningJob' || endedCount === 0) return undefined;
  const source =
    exit.origin === 'endedJob'
      ? 'It came from a promise or callback that an earlier job had left behind, and not from this job.'
      : 'It came from a promise or callback that nothing awaited, which an earlier job in that worker may have left behind.';
  return `${source} The error is this one's \`cause\`. Have each job await all that it starts, or set \`retries\`.`;
}

function errorForJobs(who: string, facts: ExitFacts): Error {
  const { exit, order, started, target, canRetry } = facts;
  const [job] = started;
  if (!job) return exitError(who, `before it could start this job, as did ${MAX_BOUNCES - 1} others`, exit);
  const ofStuck = 'The pool did that: another of its jobs was aborted or timed out, and blocked it past `graceMs`.';
  const ofRetries = canRetry && !job.settings.isStream ? ' Set `retries` to run such a job again.' : '';
  const advice = adviceOnStrayError(facts) ?? (order === 'stuck' ? ofStuck : likelyCause(exit) + ofRetries);
  return exitError(who, `while running ${describeFunction(target, job.settings.name)}`, exit, advice);
}

function errorOfNoJob(who: string, { exit, order, doneFailure }: ExitFacts): Error | undefined {
  if (doneFailure) {
    const { error } = doneFailure;
    const { pid, exitCode, signal, reason } = exit;
    const message = `${who} (pid ${pid}) has stopped, but its \`done\` failed: ${describeThrown(error)}`;
    return new WarmforkError('ERR_WORKER_EXITED', message, { cause: error, pid, exitCode, signal, reason });
  }
  if (exit.signal !== null && exit.signal === exit.sentSignal) return undefined;
  const ofEndedJob = "A job that has ended left the promise or callback behind. The error is this one's `cause`.";
  const cause = exit.origin === 'endedJob' ? ofEndedJob : undefined;
  if (order === 'none') return exitError(who, 'while no call was waiting on it', exit, cause);
  if (order !== 'stop' || (exit.exitCode === 0 && exit.fault === undefined)) return undefined;
  if (exit.missedDeadlineMs === undefined) return exitError(who, 'while stopping', exit);
  const advice = `It had not stopped after ${exit.missedDeadlineMs} ms. Raise \`graceMs\` if \`done\` needs longer.`;
  return exit.missedDeadlineMs === 0 ? undefined : exitError(who, 'while stopping', exit, advice);
}

export function applyExitPolicy(facts: ExitFacts): ExitOutcome {
  const who = `Worker ${facts.workerId}`;
  const started = facts.started.filter((job) => !job.isSettled);
  const unstarted = facts.unstarted.filter((job) => !job.isSettled);
  const mayRetry = (job: Job): boolean => job.retriesLeft > 0 && facts.canRetry;
  const failed = started.filter((job) => !mayRetry(job));
  const retried = started.filter(mayRetry);
  for (const job of retried) job.retriesLeft--;

  const isUnexplained = started.length === 0 && facts.order === 'none';
  if (isUnexplained && unstarted[0] && hasBouncedTooOften(unstarted[0], facts)) failed.push(unstarted.shift()!);

  const requeued = [...retried, ...unstarted];
  if (failed.length > 0) return { requeued, failed, error: errorForJobs(who, facts) };
  return { requeued, failed, error: retried.length > 0 ? undefined : errorOfNoJob(who, facts) };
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
