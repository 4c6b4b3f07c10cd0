// Decides what a worker's exit means: which jobs are requeued, which fail, and which error is reported.
import { describeThrown, WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { describeFunction, type FunctionName } from '../../../worker-runtime/shared/protocol/bodies.js';
import { exitError, likelyCause, LIMIT_OPTIONS } from '../../process/exit-errors.js';
import type { Assignment } from '../../launch/assignments.js';
import type { EndRequest, ExitAfterStart } from '../../launch/worker-lifecycle.js';
import type { Job } from '../jobs/job.js';

/** All that is known about the exit of a worker that had been ready. */
export interface ExitFacts extends ExitAfterStart {
  endRequest: EndRequest;
  /** `started` jobs may have begun in the worker. `unstarted` jobs certainly have not. */
  started: Job[];
  unstarted: Job[];
  /** The started job whose limit on CPU time has ended the worker. */
  outOfCpu: Job | undefined;
  /** The pool's `limits.memoryMb`. */
  memoryMb: number | undefined;
  /** How many jobs the worker had finished. */
  endedCount: number;
  workerId: number;
  newestWorkerId: number;
  target: FunctionName;
  explainExit: Assignment['explainExit'];
  /** Whether a replacement worker can be started. False for `rpc()`. */
  canRetry: boolean;
}

interface ExitOutcome {
  /** In their original order. */
  requeued: Job[];
  failed: Job[];
  /** The error for the failed jobs. If no job failed, the error goes to the pool's `error` event. */
  error?: WarmforkError;
  /** The jobs that have passed a limit, which are not among the others. */
  overLimit: Job[];
}

/**
 * A job fails after this many workers have died just before starting it. The job may be the cause even though it never
 * started, for example if its arguments are too large for a worker's memory.
 */
const MAX_MISSED_STARTS = 5;

function hasMissedTooManyStarts(job: Job, { workerId, newestWorkerId }: ExitFacts): boolean {
  const missedStarts = (job.missedStarts ??= { count: 0, newestId: 0 });
  // Count only workers that started after the last counted death, so that a mass kill counts once.
  if (workerId <= missedStarts.newestId) return false;
  missedStarts.newestId = newestWorkerId;
  return ++missedStarts.count >= MAX_MISSED_STARTS;
}

/**
 * What a job throws is always caught. So an uncaught error comes from a stray callback or promise, which may belong to
 * an earlier job.
 */
function adviceOnStrayError({ exit, endedCount }: ExitFacts): string | undefined {
  if (exit.reason !== 'uncaught' || exit.origin === 'runningJob' || endedCount === 0) return undefined;
  const source =
    exit.origin === 'endedJob'
      ? 'It came from a promise or callback that an earlier job had left behind, and not from this job.'
      : 'It came from a promise or callback that nothing awaited, which an earlier job in that worker may have left behind.';
  return `${source} See this error's \`cause\`. Have each job await all that it starts, or set \`retries\`.`;
}

function errorForJobs(who: string, facts: ExitFacts): WarmforkError {
  const { exit, endRequest, started, target, canRetry } = facts;
  const [job] = started;
  if (!job) return exitError(who, `before it could start this job, as did ${MAX_MISSED_STARTS - 1} others`, exit);
  const stuckAdvice = 'The pool did that: another of its jobs was aborted or timed out, and blocked it past `graceMs`.';
  const retryAdvice = canRetry && !job.settings.isStream ? ' Set `retries` to run such a job again.' : '';
  const advice = adviceOnStrayError(facts) ?? (endRequest === 'stuck' ? stuckAdvice : likelyCause(exit) + retryAdvice);
  return exitError(who, `while running ${describeFunction(target, job.settings.name)}`, exit, advice);
}

function errorForPool(
  who: string,
  { exit, endRequest, doneFailure, explainExit }: ExitFacts,
): WarmforkError | undefined {
  if (explainExit) return explainExit(exit, endRequest !== 'none');
  if (doneFailure) {
    const { error } = doneFailure;
    const { pid, exitCode, signal, reason } = exit;
    const message = `${who} (pid ${pid}) has stopped, but its \`done\` failed: ${describeThrown(error)}`;
    return new WarmforkError('ERR_WORKER_EXITED', message, { cause: error, pid, exitCode, signal, reason });
  }
  if (exit.signal !== null && exit.signal === exit.sentSignal) return undefined;
  const endedJobAdvice = "A job that has ended left the promise or callback behind. See this error's `cause`.";
  const cause = exit.origin === 'endedJob' ? endedJobAdvice : undefined;
  if (endRequest === 'none') return exitError(who, 'while no call was waiting on it', exit, cause);
  if (endRequest !== 'stop' || (exit.exitCode === 0 && exit.fault === undefined)) return undefined;
  if (exit.missedDeadlineMs === undefined) return exitError(who, 'while stopping', exit);
  const advice = `It had not stopped after ${exit.missedDeadlineMs} ms. Raise \`graceMs\` if \`done\` needs longer.`;
  return exit.missedDeadlineMs === 0 ? undefined : exitError(who, 'while stopping', exit, advice);
}

/** V8's own limit on the heap counts too, since a job that fills the heap is out of memory either way. */
const isOutOfMemory = ({ exit, memoryMb }: ExitFacts): boolean =>
  exit.passedLimit?.limit === 'memory' || (exit.reason === 'oom' && memoryMb !== undefined);

export function limitError(job: Job, facts: ExitFacts): WarmforkError {
  const { pid, reason } = facts.exit;
  const limit = isOutOfMemory(facts) ? 'memory' : 'cpu';
  const amount = limit === 'memory' ? `${facts.memoryMb} MB` : `${job.settings.cpuMs} ms`;
  const what =
    reason === 'oom'
      ? `filled the JavaScript heap, whose own limit (--max-old-space-size) it reached before ${LIMIT_OPTIONS.memory}`
      : `passed ${LIMIT_OPTIONS[limit]}`;
  const message = `${describeFunction(facts.target, job.settings.name)} ${what} (${amount}), and its worker ${facts.workerId} (pid ${pid}) was ended.`;
  return new WarmforkError('ERR_JOB_LIMIT', message, { limit, pid });
}

export function applyExitPolicy(facts: ExitFacts): ExitOutcome {
  const who = `Worker ${facts.workerId}`;
  const unsettled = facts.started.filter((job) => !job.isSettled);
  const unstarted = facts.unstarted.filter((job) => !job.isSettled);
  // Memory cannot be traced to one of several running jobs, so all of them count as having passed the limit.
  const overLimit = unsettled.filter((job) => isOutOfMemory(facts) || job === facts.outOfCpu);
  const started = unsettled.filter((job) => !overLimit.includes(job));
  const mayRetry = (job: Job): boolean => job.retriesLeft > 0 && facts.canRetry;
  const failed = started.filter((job) => !mayRetry(job));
  const retried = started.filter(mayRetry);
  for (const job of retried) job.retriesLeft--;

  const isUnexplained = unsettled.length === 0 && facts.endRequest === 'none';
  const [next] = unstarted;
  if (isUnexplained && next && hasMissedTooManyStarts(next, facts)) {
    (isOutOfMemory(facts) ? overLimit : failed).push(...unstarted.splice(0, 1));
  }

  const outcome = { requeued: [...retried, ...unstarted], failed, overLimit };
  if (failed.length > 0) return { ...outcome, error: errorForJobs(who, { ...facts, started }) };
  return { ...outcome, error: retried.length + overLimit.length > 0 ? undefined : errorForPool(who, facts) };
}

export function noSuccessorError(cause: Error | undefined): WarmforkError {
  const message = `The worker of this rpc() is gone, and is never replaced. Use run() for a pool that replaces its workers.`;
  return new WarmforkError('ERR_WORKER_GONE', cause ? `${message} ${cause.message}` : message, cause && { cause });
}

/** A subclass, so that `broadcast` can tell this error from an `ERR_WORKER_GONE` that a job has thrown. */
export class PinnedWorkerGone extends WarmforkError {
  constructor({ settings }: Job, live: { id: number }[]) {
    const hint = live.length > 0 ? `These do: ${live.map(({ id }) => id).join(', ')}` : 'None does at the moment';
    super('ERR_WORKER_GONE', `No worker with the id ${settings.worker} takes jobs. ${hint}.`);
  }
}
