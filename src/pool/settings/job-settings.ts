import type { JobDetails } from '../../../worker-runtime/shared/protocol/bodies.js';
import { encodeValue, type Encoded } from '../../../worker-runtime/shared/values/codec.js';
import type { Placement } from '../../scheduler/job-queue.js';
import { invalidOption } from '../../support/errors.js';
import { hashText } from '../../../worker-runtime/shared/hash.js';
import { checkOptions } from '../../support/options/check-options.js';
import { DEFAULT_GRACE_MS, JOB_RULES, type JobDefaults, type JobOptions } from '../../support/options/job-options.js';

export interface JobSettings
  extends Required<JobDefaults>, Placement, Pick<JobOptions, 'signal' | 'name' | 'onEvent' | 'expose' | 'callAs'> {
  readonly isStream: boolean;
  /** Undefined without a limit. */
  readonly cpuMs: number | undefined;
  /**
   * True if the job needs more than a result, for example because it has a signal, a timeout or `onEvent`. The worker
   * then reports its start at once, attributes events and parent calls to it, and lets it be cancelled.
   */
  readonly isTracked: boolean;
  /** Sent to the worker before each job that names an export, is a stream or has a limit. */
  readonly details: Encoded<JobDetails> | undefined;
}

/** Folded to 16 bits, so that the map from keys to workers has a bounded size. */
function hashKey(key: string): number {
  const hash = hashText(key);
  return (hash ^ (hash >>> 16)) & 0xffff;
}

/** Always sets every field, in the same order, so that V8 sees a single object shape on the hot path. */
export function withChanges(old: Partial<JobSettings>, changes: Partial<JobSettings>): JobSettings {
  const all = { ...old, ...changes };
  const { timeoutMs = Infinity, graceMs = DEFAULT_GRACE_MS, retries = 0, priority = 0, isStream = false } = all;
  const { signal, keyHash, worker, name, onEvent, expose, callAs } = all;
  const cpuMs = all.cpuMs === Infinity ? undefined : all.cpuMs;
  const isTracked = Boolean(all.isTracked || signal || onEvent || expose || isStream) || timeoutMs !== Infinity;
  const hasNewDetails =
    name !== old.name || callAs !== old.callAs || cpuMs !== old.cpuMs || isStream !== (old.isStream ?? false);
  const details = hasNewDetails ? encodeValue({ name, isStream, callAs, cpuMs }) : old.details;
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
    expose,
    callAs,
    cpuMs,
    isStream,
    isTracked,
    details,
  };
}

export function withOptions(old: JobSettings, options: unknown): JobSettings {
  const { key, limits, ...others } = checkOptions<JobOptions>(options, JOB_RULES, 'pool.with()');
  const given = { ...others, cpuMs: limits?.cpuMs ?? old.cpuMs };
  if (key === undefined) return withChanges(old, given.worker === undefined ? given : { ...given, keyHash: undefined });
  if (given.worker !== undefined) throw invalidOption('`key` and `worker` both choose the worker. Give one of them.');
  return withChanges(old, { ...given, keyHash: hashKey(String(key)), worker: undefined });
}
