// What every pool publishes on node:diagnostics_channel.
import { channel } from 'node:diagnostics_channel';
import type { ExitReason } from '../../../worker-runtime/shared/errors.js';

/** Which worker an event is about. */
export interface WorkerIdentity {
  /** From 1; never reused in a pool. */
  id: number;
  /** Its process. */
  pid: number;
}

/** How a worker ended. */
export interface WorkerExit extends WorkerIdentity {
  /** Null if a signal ended it. */
  exitCode: number | null;
  /** The signal that ended it, or null. */
  signal: NodeJS.Signals | null;
  /** Why it ended. */
  reason: ExitReason;
}

interface Published {
  /** As `pool.id`. */
  poolId: number;
  /** When it happened, in milliseconds on the clock of `process.hrtime`. */
  time: number;
}

/** The message of `warmfork:job:queue`, and part of the other jobs' messages. */
export interface JobMessage extends Published {
  /** Never reused in this program. */
  jobId: number;
  /** The function that is called, such as `./work.js#resize`. */
  target: string;
}

/** The message of `warmfork:job:start`. A job that is retried starts more than once. */
export interface JobStartMessage extends JobMessage {
  /** As in `pool.stats()`. */
  workerId: number;
  /** From the call until this start. */
  waitMs: number;
}

/** The message of `warmfork:job:end`. A job that never started has no `workerId` and no `runMs`. */
export interface JobEndMessage extends JobMessage {
  /** Whether the call resolved. */
  status: 'fulfilled' | 'rejected';
  /** What it rejected with. */
  error?: unknown;
  /** The worker that started it last. */
  workerId?: number;
  /** From that start until its end. */
  runMs?: number;
}

/** The message of the workers' channels. That of `warmfork:worker:exit` also says how the worker ended. */
export interface WorkerMessage extends Published, Partial<Omit<WorkerExit, 'id' | 'pid'>> {
  /** As in `pool.stats()`. */
  workerId: number;
  /** The worker's process. */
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
