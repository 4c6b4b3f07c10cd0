import type { JobDetails } from '../../../worker-runtime/shared/protocol/bodies.js';
import { encodeValue, type Encoded } from '../../../worker-runtime/shared/values/codec.js';
import type { Placement } from '../../scheduler/job-queue.js';
import { invalidOption } from '../../support/errors.js';
import { hashText } from '../../support/hash.js';
import { checkOptions } from '../../support/options/check-options.js';
import { DEFAULT_GRACE_MS, JOB_RULES, type JobDefaults, type JobOptions } from '../../support/options/job-options.js';

export interface JobSettings extends Required<JobDefaults>, Placement, Pick<JobOptions, 'signal' | 'name' | 'onEvent'> {
  readonly isStream: boolean;
  /** The worker must say at once that such a job has started, tell it from its other jobs, and let it be cancelled. */
  readonly isTracked: boolean;
  /** Sent ahead of each such job. */
  readonly details: Encoded<JobDetails> | undefined;
}

/** Folded to 16 bits, so that remembering which worker has each key takes bounded memory. */
function hashKey(key: string): number {
  const hash = hashText(key);
  return (hash ^ (hash >>> 16)) & 0xffff;
}

/** Every field is always there, in one order, so that the code on a job's path sees one shape. */
export function amend(old: Partial<JobSettings>, changes: Partial<JobSettings>): JobSettings {
  const all = { ...old, ...changes };
  const { timeoutMs = Infinity, graceMs = DEFAULT_GRACE_MS, retries = 0, priority = 0, isStream = false } = all;
  const { signal, keyHash, worker, name, onEvent } = all;
  const isTracked = Boolean(all.isTracked || signal || onEvent || isStream) || timeoutMs !== Infinity;
  const hasNewDetails = name !== old.name || isStream !== (old.isStream ?? false);
  const details = hasNewDetails ? encodeValue({ name, isStream }) : old.details;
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
    details,
  };
}

export function withOptions(old: JobSettings, options: unknown): JobSettings {
  const { key, ...given } = checkOptions<JobOptions>(options, JOB_RULES, 'pool.with()');
  if (key === undefined) return amend(old, given.worker === undefined ? given : { ...given, keyHash: undefined });
  if (given.worker !== undefined) throw invalidOption('`key` and `worker` both choose the worker. Give one of them.');
  return amend(old, { ...given, keyHash: hashKey(String(key)), worker: undefined });
}
