// The options of individual jobs, and their validation rules.
import { invalidOption } from '../errors.js';
import { isCount, isRecord, show } from '../inspect-values.js';
import { callback, count, milliseconds, oneOf, signalRule, timeLimit, type Rules } from './check-options.js';

export const DEFAULT_GRACE_MS = 5000;

/** Job options that can also be set on a pool, as defaults for all its jobs. */
export interface JobDefaults {
  /** How long a job may run before it rejects with `ERR_JOB_TIMEOUT`. Time spent in the queue does not count. */
  timeoutMs?: number;
  /** How long a worker has to shut down, or to end an aborted or timed-out job, before SIGKILL. Defaults to 5000. */
  graceMs?: number;
  /** How many times to rerun a job whose worker died. Thrown errors, timeouts and aborts are never retried. */
  retries?: number;
}

/** Options for individual jobs, given to `pool.with()`. */
export interface JobOptions extends JobDefaults {
  /** Rejects the job with `ABORT_ERR`. A job that has not started never runs; in a running job, `jobSignal()` fires. */
  signal?: AbortSignal;
  /** Queued jobs with a higher priority are sent first, and equal priorities go in call order. Defaults to 0. */
  priority?: number;
  /** Jobs with the same key all go to the same worker, until that worker stops. */
  key?: string | number | bigint;
  /** Runs the job only in the worker with this id. If that worker is gone, the job rejects with `ERR_WORKER_GONE`. */
  worker?: number;
  /** The name of another export of the target's module, to call instead of the target. */
  name?: string;
  /** Receives the values that this job passes to `emit()`. The pool's own listeners receive them too. */
  onEvent?(this: void, ...values: unknown[]): void;
  /** Functions that this job can call as `parent.name()`, besides the pool's. */
  expose?: Record<string, (...args: never[]) => unknown>;
  /** Calls the function as BullMQ calls a sandboxed processor. `serve` sets this, and exposes the job's methods. */
  callAs?: 'bullmq';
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
  expose: {
    accepts(value) {
      const [name, other] =
        (isRecord(value) && Object.entries(value).find(([, one]) => typeof one !== 'function')) || [];
      if (name !== undefined) throw invalidOption(`\`expose.${name}\` must be a function, not ${show(other)}.`);
      return isRecord(value);
    },
    expected: 'an object of functions',
  },
  callAs: oneOf('bullmq'),
};
