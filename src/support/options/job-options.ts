// The options of single jobs, and how each is checked.
import { isCount } from '../inspect-values.js';
import { callback, count, milliseconds, signalRule, timeLimit, type Rules } from './check-options.js';

export const DEFAULT_GRACE_MS = 5000;

/** Options that a pool has too, as defaults for its jobs. */
export interface JobDefaults {
  /** How long a job may run. Time in the queue does not count. */
  timeoutMs?: number;
  /** How long a worker gets to stop, or to end a job that was aborted or timed out, before SIGKILL. Defaults to 5000. */
  graceMs?: number;
  /** How many more times to run a job whose worker died. An error, a timeout or an abort is never retried. */
  retries?: number;
}

/** Options for single jobs, through `pool.with`. */
export interface JobOptions extends JobDefaults {
  /** Rejects the job with `ABORT_ERR`. One that has not started never runs; a running one sees `jobSignal()` fire. */
  signal?: AbortSignal;
  /** Of the jobs that have not been sent, the highest goes first, and equals go in order. Defaults to 0. */
  priority?: number;
  /** Jobs with equal keys go to one worker while it lives. */
  key?: string | number | bigint;
  /** The id of the one worker that may run the job. If that is gone, the job rejects with `ERR_WORKER_GONE`. */
  worker?: number;
  /** The export of the target's module to call, instead of the target. */
  name?: string;
  /** Gets what this job passes to `emit`. So do the pool's listeners. */
  onEvent?(this: void, ...values: unknown[]): void;
}

export const DEFAULT_RULES: Rules<JobDefaults> = { timeoutMs: timeLimit, graceMs: milliseconds, retries: count(0) };

export const JOB_RULES: Rules<JobOptions> = {
  ...DEFAULT_RULES,
  signal: signalRule,
  priority: { accepts: (value) => typeof value === 'number' && !Number.isNaN(value), expected: 'a number' },
  key: { accepts: (value) => ['string', 'number', 'bigint'].includes(typeof value), expected: 'a string or a number' },
  worker: { accepts: (value) => isCount(value, 1), expected: "a worker's id, as in stats()" },
  name: { accepts: (value) => typeof value === 'string' && value !== '', expected: 'the name of an export' },
  onEvent: callback,
};
