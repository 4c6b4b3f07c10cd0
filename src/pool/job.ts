import { sizeOf, type Payload } from '../../worker-runtime/protocol/payloads.js';
import { recycle } from '../../worker-runtime/protocol/large-buffers.js';
import type { Call } from '../rpc/in-flight.js';
import type { WorkerClient } from '../rpc/worker-client.js';
import type { Queueable } from './job-queue.js';
import type { JobSettings } from './options.js';

/** An accepted call. Until it settles it is either in the queue or with one worker. */
export class Job implements Queueable {
  readonly settings: JobSettings;
  readonly bytes: number;
  readonly acceptedAt: number;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** The serialized arguments, for as long as the job may have to be sent again. */
  payload: Payload | undefined;
  retriesLeft: number;
  isSettled = false;
  worker: WorkerClient | undefined;
  call: Call<Job> | undefined;
  /** Workers that died just before starting this job, and the id of the newest worker when the last of them did. */
  bounces: { count: number; newestId: number } | undefined;
  previous: this | undefined;
  next: this | undefined;
  isQueued = false;

  constructor(
    payload: Payload,
    settings: JobSettings,
    acceptedAt: number,
    resolve: Job['resolve'],
    reject: Job['reject'],
  ) {
    this.payload = payload;
    this.bytes = sizeOf(payload);
    this.settings = settings;
    this.retriesLeft = settings.retries;
    this.acceptedAt = acceptedAt;
    this.resolve = resolve;
    this.reject = reject;
  }

  /** Once a worker has all of it, and the job will not be sent again. */
  dropPayload(): void {
    if (Array.isArray(this.payload)) recycle(this.payload);
    this.payload = undefined;
  }
}
