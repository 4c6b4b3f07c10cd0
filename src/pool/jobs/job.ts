import type { AsyncResource } from 'node:async_hooks';
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { recycle } from '../../../worker-runtime/shared/frames/large-buffers.js';
import { sizeOf, type Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import type { Queueable } from '../../scheduler/job-queue.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import type { Settle } from '../../support/calls/callable.js';
import type { JobSettings } from '../settings/job-settings.js';
import type { Call } from './in-flight.js';

/** What only some jobs have. It is kept apart, so that a million plain ones stay small. */
export interface Extras {
  /** The caller's, for its listeners. */
  readonly context: AsyncResource;
  /** For a stream. */
  onValue?: (value: unknown) => void;
  /** Set while it waits for its reader, and so does not keep the program alive. */
  pausedAt?: number;
  /** For diagnostics: set once the job has been announced, and `run` once it has started. */
  announced?: { run?: { workerId: number; beganAt: number } };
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
  /** Workers that died just before starting this job, and the id of the newest worker when the last of them did. */
  bounces: { count: number; newestId: number } | undefined;
  extras: Extras | undefined;
  previous: this | undefined;
  next: this | undefined;
  queue: Queueable['queue'];

  constructor(payload: Payload, settings: JobSettings, resolve: Settle, reject: Settle, isPromised: boolean) {
    this.payload = payload;
    this.bytes = sizeOf(payload);
    this.settings = settings;
    // A job that names its worker has nowhere to be tried again.
    this.retriesLeft = settings.worker === undefined ? settings.retries : 0;
    this.isPromised = isPromised;
    this.resolve = resolve;
    this.reject = reject;
  }

  /** Once a worker has all of it, and the job will not be sent again. */
  dropPayload(): void {
    if (Array.isArray(this.payload)) recycle(this.payload);
    this.payload = undefined;
  }
}
