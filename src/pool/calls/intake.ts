// Turns calls into jobs: it checks that the pool is open and the queue has room, and serializes the arguments.
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { sizeOf, type Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import type { Settle } from '../../support/calls/callable.js';
import { abortError } from '../../support/errors.js';
import { Job } from '../jobs/job.js';
import type { JobSettings } from '../settings/job-settings.js';
import type { PoolLifecycle } from '../workers/pool-lifecycle.js';
import type { Supervisor } from '../workers/supervisor.js';

export class Intake {
  readonly supervisor: Supervisor;
  readonly #lifecycle: PoolLifecycle;

  constructor(lifecycle: PoolLifecycle) {
    this.supervisor = lifecycle.supervisor;
    this.#lifecycle = lifecycle;
  }

  /** Calls `resolve` or `reject` exactly once, or throws if it does not accept the job. */
  submit(args: unknown[], settings: JobSettings, resolve: Settle, reject: Settle, isPromised = false): void {
    if (!this.hasRoom(settings, 0)) throw this.fullError();
    const payload = this.encode(args);
    // Check again: the size is known only now, and a getter in the arguments may have closed or filled the pool.
    if (!this.hasRoom(settings, sizeOf(payload))) throw this.fullError();
    this.accept(payload, settings, resolve, reject, isPromised);
  }

  /** May overwrite the items of `args`. */
  encode(args: unknown[]): Payload {
    const { serializer, maxMessageBytes } = this.supervisor.settings;
    return serializer.encodeArgs(args, maxMessageBytes);
  }

  /** Throws if the pool is closed or the job's signal has fired. */
  checkOpen({ signal }: JobSettings): void {
    this.#lifecycle.checkOpen();
    if (signal?.aborted) throw abortError(signal);
  }

  /** Returns false if the queue is full, and then also asks the pool to grow. Throws like `checkOpen`. */
  hasRoom(settings: JobSettings, bytes: number): boolean {
    this.checkOpen(settings);
    return this.supervisor.hasRoom(settings, bytes);
  }

  /** Queues a job without any checks, so call `hasRoom` or `checkOpen` immediately before. */
  accept(payload: Payload, settings: JobSettings, resolve: Settle, reject: Settle, isPromised = false): Job {
    const job = new Job(payload, settings, resolve, reject, isPromised);
    this.supervisor.accept(job);
    return job;
  }

  fullError(): WarmforkError {
    const { scheduler, settings } = this.supervisor;
    const { jobs, bytes } = scheduler.jobs.waiting;
    const name = jobs < settings.maxQueue ? 'maxQueueBytes' : 'maxQueue';
    const state = `${jobs} jobs of ${bytes} bytes wait for ${scheduler.workers.all.size} workers`;
    const message = `This job would take the queue past \`${name}\` (${settings[name]}): ${state}. Call again later.`;
    return new WarmforkError('ERR_QUEUE_FULL', message);
  }
}
