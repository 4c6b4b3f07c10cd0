// The options of a pool, and how each is checked.
import { types } from 'node:util';
import { invalidOption } from '../errors.js';
import { isCount, isRecord, show } from '../inspect-values.js';
import { callback, count, finiteCount, oneOf, type Rule, type Rules } from './check-options.js';
import { DEFAULT_RULES, type JobDefaults } from './job-options.js';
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
  /** Most workers; `'cpus'` is the number of usable cores. Defaults to 4, or `idle` if that is larger. */
  max?: number | 'cpus';
  /** Idle workers to keep, and the initial count. Defaults to 0. */
  idle?: number;
  /** Idle workers past this stop at once. Defaults to `max`. */
  maxIdle?: number;
  /** Most jobs sent to one worker. The pool grows only when all are full. `'auto'` adapts to how long jobs take. Defaults to 2. */
  load?: number | 'auto';
  /** Most jobs that one worker ever gets. Each worker's limit is up to a tenth lower, so that they do not end together. */
  maxJobs?: number;
  /** A worker retires when it has more private memory than this. What it shares with the template does not count. */
  maxMemoryMb?: number;
  /** Least time between starts that grow the pool, in seconds. Defaults to 0.1. */
  start?: Seconds;
  /** How long a surplus worker idles before it stops, in seconds. Defaults to 10. */
  stop?: Seconds;
  /** false, the default: a worker runs one job at a time, in order. true: up to `load` at once. */
  async?: boolean;
  /** Awaited in each worker before its first job, with what the template's `sendArg` and `sendHandle` were given. */
  init?: Target;
  /** Awaited in each worker before it stops. */
  done?: Target;
  /** How values are encoded: `'msgpack'`, the default, `'json'`, `'string'`, `'v8'`, or a module with `encode` and `decode`. */
  serializer?: SerializerOption;
  /** The same as `serializer`. */
  serialiser?: SerializerOption;
  /** Gets what workers pass to `emit`. */
  onEvent?(this: void, ...values: unknown[]): void;
  /** Gets what `done` returned in each worker, ahead of that worker's `exit`. */
  onDone?(this: void, result: unknown, worker: { id: number; pid: number }): void;
  /** Gets failures that belong to no job. Without it they become warnings. */
  onError?(this: void, error: Error): void;
  /** Called once, when the pool has closed and its workers are gone. */
  onDestroy?(this: void): void;
  /** Most jobs not yet sent to a worker. Past it a call rejects with `ERR_QUEUE_FULL`. */
  maxQueue?: number;
  /** Most bytes of arguments in jobs not yet sent. Past it a call rejects with `ERR_QUEUE_FULL`. */
  maxQueueBytes?: number;
  /** Larger arguments or results reject that job with `ERR_MESSAGE_TOO_LARGE`. Defaults to 1 GiB. */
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
  maxMemoryMb: { accepts: (value) => typeof value === 'number' && value > 0, expected: 'a number above 0' },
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
  expose: {
    accepts(value) {
      const [name, other] =
        (isRecord(value) && Object.entries(value).find(([, one]) => typeof one !== 'function')) || [];
      if (name !== undefined) throw invalidOption(`\`expose.${name}\` must be a function, not ${show(other)}.`);
      return isRecord(value);
    },
    expected: 'an object of functions',
  },
};
