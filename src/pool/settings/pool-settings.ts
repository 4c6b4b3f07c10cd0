import type {
  Argument,
  FunctionName,
  Restrictions,
  SerializerName,
  Serve,
} from '../../../worker-runtime/shared/protocol/bodies.js';
import type { Serializer } from '../../../worker-runtime/shared/protocol/serializers.js';
import { MAX_PAYLOAD_BYTES } from '../../../worker-runtime/shared/values/codec.js';
import { servingJobs, type Assignment } from '../../launch/assignments.js';
import type { Sizes } from '../../scheduler/sizes.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import { invalidOption, warnOnce } from '../../support/errors.js';
import { ncpuSync } from '../../support/ncpu.js';
import { checkOptions } from '../../support/options/check-options.js';
import { POOL_RULES, toMilliseconds, type PoolOptions, type Seconds } from '../../support/options/pool-options.js';
import { parseTarget } from '../../support/options/target.js';
import type { TemplateLease } from '../../template/template-lease.js';
import { withChanges, type JobSettings } from './job-settings.js';
import { loadSerializer, nameSerializer } from './load-serializer.js';
import { resolveRestrictions } from './restrictions.js';

export interface PoolSettings extends Pick<PoolOptions, 'onEvent' | 'onDone' | 'onError' | 'onDestroy'> {
  target: FunctionName;
  init: FunctionName | undefined;
  done: FunctionName | undefined;
  async: boolean;
  isLoadAuto: boolean;
  serializerName: SerializerName;
  serializer: Serializer;
  sizes: Sizes;
  job: JobSettings;
  maxQueue: number;
  maxQueueBytes: number;
  maxMessageBytes: number;
  maxMemoryMb: number;
  restrictions: Restrictions;
  /** Set for a cluster, whose workers run an application and get no jobs. A reload replaces those a few at a time. */
  assignWorker?: (worker: WorkerRecord, lease: TemplateLease) => Assignment;
  exposed: Map<string, (...args: unknown[]) => unknown>;
}

function durationMs(name: string, value: Seconds, suspiciousFrom: number): number {
  if (typeof value === 'number' && value >= suspiciousFrom && value < Infinity) {
    const advice = `Write '${value}ms' if you meant milliseconds, or '${value}s' to silence this.`;
    warnOnce(`\`${name}: ${value}\` is in seconds. ${advice}`, 'WARMFORK_SECONDS', name);
  }
  return toMilliseconds(value);
}

function resolveMax(max: number | 'cpus', idle: number): number {
  // Raise `max` to `idle`. Throwing instead would make the same options work on large machines and fail on small ones.
  if (max === 'cpus') return Math.max(ncpuSync().cpus, idle);
  if (idle > max) throw invalidOption(`\`idle\` (${idle}) must not be above \`max\` (${max}).`);
  return max;
}

/** The options of `pool.resize()`. An omitted option keeps its value, except that `idle` is lowered to fit `max`. */
export type ResizeOptions = Pick<PoolOptions, 'max' | 'idle'>;

export function resolveResize(options: unknown, old: Sizes): [max: number, idle: number] {
  const given = checkOptions<ResizeOptions>(options, { max: POOL_RULES.max, idle: POOL_RULES.idle }, 'pool.resize()');
  const max = resolveMax(given.max ?? old.max, given.idle ?? 0);
  return [max, given.idle ?? Math.min(old.idle, max)];
}

function resolveSizes(options: PoolOptions): Sizes {
  const { idle = 0, maxJobs = Infinity } = options;
  const load = options.load === 'auto' ? 1 : (options.load ?? 2);
  const max = resolveMax(options.max ?? Math.max(4, idle), idle);
  const maxIdle = options.maxIdle ?? max;
  if (idle > maxIdle) throw invalidOption(`\`idle\` (${idle}) must not be above \`maxIdle\` (${maxIdle}).`);
  if (maxIdle > max && maxIdle < Infinity && options.max !== 'cpus') {
    throw invalidOption(`\`maxIdle\` (${maxIdle}) must not be above \`max\` (${max}).`);
  }
  const startMs = durationMs('start', options.start ?? 0.1, 30);
  const stopMs = durationMs('stop', options.stop ?? 10, 1000);
  return { max, idle, maxIdle, load, maxJobs, maxStarts: Infinity, startMs, stopMs };
}

export function resolvePoolOptions(target: unknown, options: PoolOptions, base: string): PoolSettings {
  const serializerName = nameSerializer(options.serializer ?? options.serialiser ?? 'msgpack');
  const { onEvent, onDone, onError, onDestroy, timeoutMs, graceMs, retries, expose } = options;
  const functions = Object.entries(expose ?? {}) as [string, (...args: unknown[]) => unknown][];
  return {
    target: parseTarget(target),
    init: options.init === undefined ? undefined : parseTarget(options.init),
    done: options.done === undefined ? undefined : parseTarget(options.done),
    async: options.async ?? false,
    isLoadAuto: options.load === 'auto',
    serializerName,
    serializer: loadSerializer(serializerName, base),
    sizes: resolveSizes(options),
    job: withChanges(
      {},
      { timeoutMs, graceMs, retries, cpuMs: options.limits?.cpuMs, isTracked: expose !== undefined },
    ),
    maxMemoryMb: options.maxMemoryMb ?? Infinity,
    restrictions: resolveRestrictions(options),
    exposed: new Map(functions.map(([name, exposed]) => [name, exposed.bind(expose)])),
    maxQueue: options.maxQueue ?? Infinity,
    maxQueueBytes: options.maxQueueBytes ?? Infinity,
    maxMessageBytes: Math.min(options.maxMessageBytes ?? 2 ** 30, MAX_PAYLOAD_BYTES),
    onEvent,
    onDone,
    onError,
    onDestroy,
  };
}

/** What a new worker is told about its pool and about itself. */
function serveRequest(settings: PoolSettings, { id, slotNumber }: WorkerRecord, args: Argument[]): Serve {
  const { target, init, done, async, isLoadAuto, serializerName, maxMessageBytes, maxMemoryMb, onDone } = settings;
  const functions = { target, args, init, done, reportsDone: onDone !== undefined };
  const limits = { maxMessageBytes, maxMemoryMb, restrictions: settings.restrictions };
  const identity = { workerId: id, workerSlot: slotNumber };
  return { ...identity, ...functions, async, isLoadAuto, serializer: serializerName, ...limits };
}

export function assignmentOf(settings: PoolSettings, worker: WorkerRecord, lease: TemplateLease): Assignment {
  return settings.assignWorker?.(worker, lease) ?? servingJobs(serveRequest(settings, worker, lease.sentArgs));
}
