// The options of a pool, and how each is checked.
import { types } from 'node:util';
import { invalidOption } from '../errors.js';
import { isCount, isRecord } from '../inspect-values.js';
import { callback, count, finiteCount, oneOf, timeLimit, type Rule, type Rules } from './check-options.js';
import { DEFAULT_RULES, JOB_RULES, limitsRule, megabytes, type JobDefaults, type Limits } from './job-options.js';
import { targetRule, toSpecifier, type Target } from './target.js';

export const BUILT_IN_SERIALIZERS = ['msgpack', 'json', 'string', 'v8'] as const;

/** A built-in serializer, or a module that exports `encode` and `decode`. */
export type SerializerOption = (typeof BUILT_IN_SERIALIZERS)[number] | (string & {}) | URL;

export const serializerRule: Rule = {
  accepts: (value) => toSpecifier(value) !== undefined,
  expected: `${BUILT_IN_SERIALIZERS.map((name) => `'${name}'`).join(', ')}, or the name of a module that exports encode and decode`,
};

/** Seconds, or a string with a unit: `'100ms'`, `'10s'`, `'5m'`, `'1h'`. */
export type Seconds = number | `${number}${'ms' | 's' | 'm' | 'h'}`;

/** The options of `run`. `undefined` means the default, and `Infinity` no limit. */
export interface PoolOptions extends JobDefaults {
  /** The maximum number of workers. `'cpus'` means one per usable core. Defaults to 4, or `idle` if that is larger. */
  max?: number | 'cpus';
  /** How many idle workers to keep ready, and how many workers to start with. Defaults to 0. */
  idle?: number;
  /** If more workers than this are idle, the excess stops at once instead of after `stop`. Defaults to `max`. */
  maxIdle?: number;
  /**
   * The most jobs that one worker has at a time, running or waiting. The pool grows only when every worker has this
   * many. `'auto'` adapts the number to how long jobs take. Defaults to 2.
   */
  load?: number | 'auto';
  /**
   * A worker retires after this many jobs. Each worker's limit is lowered by a different amount, up to 10%, so that
   * workers do not all restart at once.
   */
  maxJobs?: number;
  /** A worker retires when its private memory exceeds this. Memory shared with the template does not count. */
  maxMemoryMb?: number;
  /** Hard limits, which stop a job that passes them. */
  limits?: Limits;
  /** The user that workers become, by number or name, with no way back. The parent must be root. */
  uid?: number | string;
  /** The only group that workers are in, by number or name. Defaults to the primary group of `uid`. */
  gid?: number | string;
  /** How much lower the workers' priority is than the parent's, from 0 to 19. */
  nice?: number;
  /** The minimum time between worker starts while the pool grows, in seconds. Defaults to 0.1. */
  start?: Seconds;
  /** How long a worker in excess of `idle` may stay idle before it is stopped, in seconds. Defaults to 10. */
  stop?: Seconds;
  /** If true, a worker runs up to `load` jobs concurrently. By default it runs one job at a time, in order. */
  async?: boolean;
  /** Awaited in each worker before its first job. Its arguments come from the template's `sendArg` and `sendHandle`. */
  init?: Target;
  /** Awaited in each worker before it stops. */
  done?: Target;
  /** The format: `'msgpack'` (default), `'json'`, `'string'`, `'v8'`, or a module with `encode` and `decode`. */
  serializer?: SerializerOption;
  /** The same as `serializer`. */
  serialiser?: SerializerOption;
  /** Receives the values that workers pass to `emit()`. */
  onEvent?(this: void, ...values: unknown[]): void;
  /** Receives the return value of `done` from each worker, before that worker's `exit` event. */
  onDone?(this: void, result: unknown, worker: { id: number; pid: number }): void;
  /**
   * Receives errors that belong to no job, such as the crash of an idle worker. If there is neither this nor an `error`
   * listener, they become warnings.
   */
  onError?(this: void, error: Error): void;
  /** Called once, when the pool has closed and its workers are gone. */
  onDestroy?(this: void): void;
  /** The most jobs that may wait to be sent to a worker. Further calls reject with `ERR_QUEUE_FULL`. */
  maxQueue?: number;
  /** The most bytes of serialized arguments that may wait in the queue. Further calls reject with `ERR_QUEUE_FULL`. */
  maxQueueBytes?: number;
  /** A job whose arguments or result are larger than this rejects with `ERR_MESSAGE_TOO_LARGE`. Defaults to 1 GiB. */
  maxMessageBytes?: number;
  /** Functions that workers may call, as `parent.name(...args)`. */
  expose?: Record<string, (...args: never[]) => unknown>;
}

const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

export function toMilliseconds(value: unknown): number {
  if (typeof value === 'number') return value * 1000;
  const [, amount, unit] = (typeof value === 'string' && /^(\d+\.?\d*|\.\d+) ?(ms|s|m|h)$/.exec(value)) || [];
  return Number(amount) * UNIT_MS[unit as keyof typeof UNIT_MS];
}

const seconds: Rule = {
  accepts: (value) => toMilliseconds(value) >= 0,
  expected: "a number of seconds, or a string with a unit such as '100ms' or '10s'",
};

const idOrName: Rule = {
  // To the kernel, the highest 32-bit number means "leave it as it is".
  accepts: (value) => (typeof value === 'string' ? value !== '' : isCount(value, 0) && (value as number) < 2 ** 32 - 1),
  expected: 'a number or a name',
};

export const POOL_RULES: Rules<PoolOptions> = {
  max: {
    accepts(value) {
      if (types.isPromise(value) || (isRecord(value) && 'cpus' in value)) {
        throw invalidOption("`max` must be a number, and ncpu() gives { cpus, eus }. Write `max: 'cpus'` instead.");
      }
      return value === 'cpus' || isCount(value, 1);
    },
    expected: "a whole number from 1, or 'cpus'",
  },
  idle: finiteCount(0),
  maxIdle: count(0),
  load: {
    accepts: (value) => value === 'auto' || isCount(value, 1),
    expected: "a whole number from 1, Infinity or 'auto'",
  },
  maxJobs: count(1),
  maxMemoryMb: megabytes,
  limits: limitsRule({ memoryMb: megabytes, cpuMs: timeLimit }),
  uid: idOrName,
  gid: idOrName,
  nice: { accepts: (value) => isCount(value, 0) && (value as number) <= 19, expected: 'a whole number from 0 to 19' },
  start: seconds,
  stop: seconds,
  async: oneOf(true, false),
  init: targetRule,
  done: targetRule,
  serializer: serializerRule,
  serialiser: serializerRule,
  onEvent: callback,
  onDone: callback,
  onError: callback,
  onDestroy: callback,
  ...DEFAULT_RULES,
  maxQueue: count(0),
  maxQueueBytes: count(0),
  maxMessageBytes: count(1),
  expose: JOB_RULES.expose,
};
