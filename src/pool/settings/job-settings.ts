import type { Preface } from '../../../worker-runtime/shared/protocol/messages.js';
import type { Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import { encodeValue } from '../../../worker-runtime/shared/values/codec.js';
import {
  callback,
  checkOptions,
  count,
  isCount,
  milliseconds,
  signalRule,
  timeLimit,
} from '../../support/options/check-options.js';
import type { Rules } from '../../support/options/check-options.js';
import { invalidOption } from '../../support/errors.js';
import type { Placement } from '../../scheduler/job-queue.js';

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

export interface JobSettings extends Required<JobDefaults>, Placement, Pick<JobOptions, 'signal' | 'name' | 'onEvent'> {
  readonly isStream: boolean;
  /** The worker must say at once that such a job has started, tell it from its other jobs, and let it be cancelled. */
  readonly isTracked: boolean;
  /** Sent ahead of each such job. */
  readonly preface: Payload | undefined;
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

/** FNV-1a, folded to 16 bits, so that remembering where keys went takes bounded memory. */
function hashKey(key: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  return (hash ^ (hash >>> 16)) & 0xffff;
}

/** Every field is always there, in one order, so that the code on a job's path sees one shape. */
export function amend(old: Partial<JobSettings>, changes: Partial<JobSettings>): JobSettings {
  const all = { ...old, ...changes };
  const { timeoutMs = Infinity, graceMs = 5000, retries = 0, priority = 0, isStream = false } = all;
  const { signal, keyHash, worker, name, onEvent } = all;
  const isTracked = Boolean(all.isTracked || signal || onEvent || isStream) || timeoutMs !== Infinity;
  const hasNewPreface = name !== old.name || isStream !== (old.isStream ?? false);
  const preface = hasNewPreface ? encodeValue({ name, isStream } satisfies Preface) : old.preface;
  return {
    timeoutMs,
    graceMs,
    retries,
    priority,
    signal,
    keyHash,
    worker,
    name,
    onEvent,
    isStream,
    isTracked,
    preface,
  };
}

export function withOptions(old: JobSettings, options: unknown): JobSettings {
  const { key, ...given } = checkOptions<JobOptions>(options, JOB_RULES, 'pool.with()');
  if (key === undefined) return amend(old, given.worker === undefined ? given : { ...given, keyHash: undefined });
  if (given.worker !== undefined) throw invalidOption('`key` and `worker` both choose the worker. Give one of them.');
  return amend(old, { ...given, keyHash: hashKey(String(key)), worker: undefined });
}
