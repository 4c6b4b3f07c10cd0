import type { AsyncResource } from 'node:async_hooks';
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { recycle } from '../../../worker-runtime/shared/frames/large-buffers.js';
import { sizeOf, type Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import type { JobCost } from '../../../worker-runtime/shared/protocol/bodies.js';
import type { Queueable } from '../../scheduler/job-queue.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import type { Settle } from '../../support/calls/callable.js';
import type { JobSettings } from '../settings/job-settings.js';
import type { Call } from './in-flight.js';

/**
 * State that only some jobs need. It is a separate object to keep plain jobs small, since millions of them may be
 * queued.
 */
export interface Extras {
  /** The caller's async context, in which the job's listeners run. */
  readonly context: AsyncResource;
  /** Receives each value of a stream. */
  onValue?: (value: unknown) => void;
  /** Set while a stream is waiting for its reader. A paused stream does not keep the program alive. */
  pausedAt?: number;
  /** Set if the job was published on the diagnostics channels. `run` is added when the job starts. */
  diagnostics?: { wantsCost: boolean; run?: { workerId: number; beganAt: number; cost?: JobCost } };
}

let lastId = 0;

/** An accepted call. Until it settles it is either in a queue or with one worker. */
export class Job implements Queueable {
  readonly id = ++lastId;
  readonly settings: JobSettings;
  readonly bytes: number;
  readonly acceptedAt = systemClock.now();
  readonly resolve: Settle;
  readonly reject: Settle;
  /** The serialized arguments, for as long as the job may have to be sent again. */
  payload: Payload | undefined;
  retriesLeft: number;
  isSettled = false;
  /** Whether `resolve` and `reject` are those of a promise that the caller holds. */
  readonly isPromised: boolean;
  worker: WorkerRecord | undefined;
  call: Call<Job> | undefined;
  /**
   * Counts workers that died just before starting this job. `newestId` is the id of the pool's newest worker at the
   * time of the last counted death.
   */
  missedStarts: { count: number; newestId: number } | undefined;
  extras: Extras | undefined;
  previous: this | undefined;
  next: this | undefined;
  queue: Queueable['queue'];

  constructor(payload: Payload, settings: JobSettings, resolve: Settle, reject: Settle, isPromised: boolean) {
    this.payload = payload;
    this.bytes = sizeOf(payload);
    this.settings = settings;
    // A job for one particular worker cannot be retried once that worker has died.
    this.retriesLeft = settings.worker === undefined ? settings.retries : 0;
    this.isPromised = isPromised;
    this.resolve = resolve;
    this.reject = reject;
  }

  /** Frees the arguments. Call this only once a worker has received them all and the job will not be sent again. */
  dropPayload(): void {
    if (Array.isArray(this.payload)) recycle(this.payload);
    this.payload = undefined;
  }
}
