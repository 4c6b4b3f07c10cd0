// What is kept in Redis: a job's data, its events and its outcome. Each carries the version of this format.
import { WarmforkError } from '../index.js';
import { isRecord, show } from '../support/inspect-values.js';
import { restoreValue, storeValue } from '../support/json-values.js';
import { checkOptions, pickRules } from '../support/options/check-options.js';
import { JOB_RULES } from '../support/options/job-options.js';
import { describeThrown } from '../support/shared.js';

const VERSION = 1;

/** The BullMQ name of a job in this format. Any other is a plain job. */
export const JOB_NAME = 'warmfork';

export interface JobRequest {
  args: unknown[];
  timeoutMs?: number;
  retries?: number;
  /** Whether a client may be listening for the job's events. */
  wantsEvents?: boolean;
}

const LIMIT_RULES = pickRules(JOB_RULES, ['timeoutMs', 'retries']);

/** Checks a stored record's format version and parses it with `read`. `what` names the record in errors. */
function open<Content>(what: string, stored: unknown, read: (fields: Record<string, unknown>) => Content): Content {
  const version = isRecord(stored) ? stored.warmfork : undefined;
  if (typeof version === 'number' && version !== VERSION) {
    const message = `This ${what} has format version ${version}, and this warmfork reads version ${VERSION}. Upgrade it.`;
    throw new WarmforkError('ERR_PROTOCOL', message);
  }
  try {
    if (version !== VERSION) throw new Error('it has no format version');
    return read(stored as Record<string, unknown>);
  } catch (error) {
    throw new WarmforkError('ERR_PROTOCOL', `This ${what} is malformed: ${describeThrown(error).replace(/\.$/, '')}.`);
  }
}

function restoreList(stored: unknown, name: string): unknown[] {
  if (!Array.isArray(stored)) throw new Error(`\`${name}\` must be an array, not ${show(stored)}`);
  return restoreValue(stored) as unknown[];
}

export function storeJob({ args, timeoutMs, retries, wantsEvents }: JobRequest, maxBytes: number): object {
  const limits = Object.entries({ timeoutMs, retries }).filter(([, limit]) => limit !== undefined);
  const options = storeValue(Object.fromEntries(limits), 'args', Infinity);
  return { warmfork: VERSION, args: storeValue(args, 'args', maxBytes), options, wantsEvents };
}

export function restoreJob(stored: unknown): JobRequest {
  return open('job', stored, ({ args, options, wantsEvents }) => ({
    ...checkOptions<Pick<JobRequest, 'timeoutMs' | 'retries'>>(restoreValue(options), LIMIT_RULES, 'a stored job'),
    args: restoreList(args, 'args'),
    wantsEvents: wantsEvents === true,
  }));
}

export function storeEvent(values: unknown[], maxBytes: number): object {
  return { warmfork: VERSION, event: storeValue(values, 'event', maxBytes) };
}

export function restoreEvent(stored: unknown): unknown[] {
  return open('event', stored, ({ event }) => restoreList(event, 'event'));
}

export function storeResult(result: unknown, maxBytes: number): object {
  return { warmfork: VERSION, result: storeValue(result, 'result', maxBytes) };
}

export function restoreResult(stored: unknown): unknown {
  return open('result', stored, ({ result }) => restoreValue(result));
}

/** BullMQ stores a failure only as text. `message` comes before the encoded error, to be readable in a dashboard. */
export function storeError(error: unknown, maxBytes: number): string {
  try {
    const stored = storeValue(error, 'error', maxBytes);
    return JSON.stringify({ warmfork: VERSION, message: describeThrown(error).slice(0, 1000), error: stored });
  } catch (refusal) {
    return storeError(refusal, Infinity);
  }
}

/** Text that is not JSON comes from BullMQ itself, or from a host that could not read the job. */
export function restoreError(text: string): unknown {
  if (text.startsWith('{')) return open('failure', JSON.parse(text), ({ error }) => restoreValue(error));
  if (!text.includes('stalled')) return new WarmforkError('ERR_PROTOCOL', `The host refused the job. ${text}`);
  const message = 'The job was given up, because it lost its host more than `maxStalls` times.';
  return new WarmforkError('ERR_JOB_LOST', message);
}
