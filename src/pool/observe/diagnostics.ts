// What every pool publishes on node:diagnostics_channel.
import { channel } from 'node:diagnostics_channel';
import type { ExitReason } from '../../../worker-runtime/shared/errors.js';

/** Which worker an event is about. */
export interface WorkerIdentity {
  /** The worker's id. Ids start at 1 and are never reused within a pool. */
  id: number;
  /** The worker's process id. */
  pid: number;
}

/** How a worker ended. */
export interface WorkerExit extends WorkerIdentity {
  /** The exit code, or null if a signal ended the worker. */
  exitCode: number | null;
  /** The signal that ended the worker, or null. */
  signal: NodeJS.Signals | null;
  /** Why the worker ended. */
  reason: ExitReason;
}

interface Published {
  /** The pool's id, as in `pool.id`. */
  poolId: number;
  /** When the event happened, in milliseconds on the clock of `process.hrtime`. */
  time: number;
}

/** The message of `warmfork:job:queue`. The messages of the other job channels have these fields too. */
export interface JobMessage extends Published {
  /** The job's id, which is unique across all pools in this process. */
  jobId: number;
  /** The function that is called, such as `./work.js#resize`. */
  target: string;
}

/** The message of `warmfork:job:start`. A job that is retried starts more than once. */
export interface JobStartMessage extends JobMessage {
  /** The id of the worker, as in `pool.stats()`. */
  workerId: number;
  /** The time from the call until this start. */
  waitMs: number;
}

/** The message of `warmfork:job:end`. A job that never started has no `workerId` and no `runMs`. */
export interface JobEndMessage extends JobMessage {
  /** Whether the call resolved. */
  status: 'fulfilled' | 'rejected';
  /** The error, if the call rejected. */
  error?: unknown;
  /** The id of the last worker that started the job. */
  workerId?: number;
  /** The time from the job's last start until its end. */
  runMs?: number;
  /** The CPU time that the worker and its child processes used meanwhile. Missing unless the job ran to its end. */
  cpuMs?: number;
  /** The most memory that the worker has had so far, without what it inherited. Present whenever `cpuMs` is. */
  peakMemoryMb?: number;
}

/** The message of the `warmfork:worker:*` channels. On `warmfork:worker:exit` it also says how the worker ended. */
export interface WorkerMessage extends Published, Partial<Omit<WorkerExit, 'id' | 'pid'>> {
  /** The id of the worker, as in `pool.stats()`. */
  workerId: number;
  /** The worker's process id. */
  pid: number;
}

export const JOB_CHANNELS = {
  queue: channel('warmfork:job:queue'),
  start: channel('warmfork:job:start'),
  end: channel('warmfork:job:end'),
};

export const WORKER_CHANNELS = {
  start: channel('warmfork:worker:start'),
  retire: channel('warmfork:worker:retire'),
  exit: channel('warmfork:worker:exit'),
};

export function areJobsWatched(): boolean {
  return JOB_CHANNELS.end.hasSubscribers || JOB_CHANNELS.start.hasSubscribers || JOB_CHANNELS.queue.hasSubscribers;
}
