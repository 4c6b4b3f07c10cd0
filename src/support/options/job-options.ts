// The options of individual jobs, and their validation rules.
import { invalidOption } from '../errors.js';
import { isCount, isRecord, show } from '../inspect-values.js';
import {
  callback,
  checkOptions,
  count,
  milliseconds,
  oneOf,
  signalRule,
  timeLimit,
  type Rule,
  type Rules,
} from './check-options.js';

export const DEFAULT_GRACE_MS = 5000;

/** A job that passes one of these is stopped, and rejects with `ERR_JOB_LIMIT`. They need Linux and the addon. */
export interface Limits {
  /** The most memory for a worker and the processes that it starts. Memory shared with the template does not count. */
  memoryMb?: number;
  /** The most CPU time for one job, in all threads and in the processes that it starts. Waiting does not count. */
  cpuMs?: number;
}

export const megabytes: Rule = {
  accepts: (value) => typeof value === 'number' && value > 0,
  expected: 'a number above 0',
};

export function limitsRule(rules: Partial<Rules<Limits>>): Rule {
  return {
    accepts(value) {
      if (!isRecord(value)) return false;
      if (!rules.memoryMb && 'memoryMb' in value) {
        throw invalidOption(
          '`limits.memoryMb` applies to a whole worker, so give it to run(), and not to pool.with().',
        );
      }
      return Boolean(checkOptions(value, rules as Rules<Limits>, '`limits`'));
    },
    expected: `an object with ${Object.keys(rules).join(' or ')}`,
  };
}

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
  /** The most CPU time that this job may use, in place of the pool's `limits.cpuMs`. */
  limits?: Pick<Limits, 'cpuMs'>;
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
  limits: limitsRule({ cpuMs: timeLimit }),
  callAs: oneOf('bullmq'),
};
