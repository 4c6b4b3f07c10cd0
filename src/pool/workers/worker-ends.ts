import type { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import type { ExitAfterStart, FailedStart } from '../../launch/worker-lifecycle.js';
import { exitError, wasKilledWhileStarting } from '../../process/exit-errors.js';
import type { Scheduler } from '../../scheduler/scheduler.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import { markUnshared } from '../../support/calls/caller-stack.js';
import type { Job } from '../jobs/job.js';
import { applyExitPolicy, limitError } from './exit-policy.js';
import type { PoolParts, WorkerClient } from './worker-client.js';

/** The reload that a standby belongs to. */
interface Reload {
  failed(error: Error): void;
}

/** The supervisor's handling of a worker that has exited or failed to start: it settles jobs and reports the error. */
export class WorkerEnds {
  readonly #scheduler: Scheduler<Job>;
  readonly #pool: PoolParts;
  readonly #rejectWaiters: (error: WarmforkError) => boolean;

  /** `rejectWaiters` is called when no worker can be started, and returns whether anything was waiting for one. */
  constructor(scheduler: Scheduler<Job>, pool: PoolParts, rejectWaiters: (error: WarmforkError) => boolean) {
    this.#scheduler = scheduler;
    this.#pool = pool;
    this.#rejectWaiters = rejectWaiters;
  }

  /** Returns the error that the end amounts to, if any. */
  handle(client: WorkerClient, end: ExitAfterStart | FailedStart, reload?: Reload): WarmforkError | undefined {
    if (end.wasReady) return this.#exited(client, end, reload);
    // A start that the pool has called off is no failure.
    const error = client.lifecycle.endRequest === 'none' ? end.error : undefined;
    if (error && !reload) this.#startFailed(client.record, error);
    else this.#scheduler.workerExited(client.record, []);
    if (error) reload?.failed(error);
    return error;
  }

  /**
   * Rejects the waiting calls if the scheduler gives up. The `error` event is emitted if it gives up and nobody is
   * waiting, or if other workers are ready. While no worker is ready and the pool is still trying, nothing is reported.
   */
  #startFailed(worker: WorkerRecord, error: WarmforkError): void {
    const { tracker, emitter } = this.#pool;
    const jobs = this.#scheduler.startFailed(worker, wasKilledWhileStarting(error));
    if (!jobs) return this.#scheduler.workers.count.ready > 0 ? emitter.error(error) : undefined;
    for (const job of jobs) tracker.reject(job, error);
    const hadWaiters = this.#rejectWaiters(error);
    if (jobs.length === 0 && !hadWaiters) emitter.error(error);
  }

  #exited(client: WorkerClient, end: ExitAfterStart, reload?: Reload): WarmforkError | undefined {
    const { tracker, emitter, settings } = this.#pool;
    const { record, identity } = client;
    const { newestWorkerId } = this.#scheduler;
    const facts = {
      ...end,
      endRequest: client.lifecycle.endRequest,
      ...client.takeJobs(end.exit),
      workerId: record.id,
      newestWorkerId,
      target: settings.target,
      explainExit: client.lifecycle.assignment.explainExit,
      canRetry: newestWorkerId < settings.sizes.maxStarts,
      memoryMb: settings.restrictions.memoryMb,
    };
    const { requeued, failed, error, overLimit } = applyExitPolicy(facts);
    for (const job of overLimit) tracker.reject(job, markUnshared(limitError(job, facts)));
    for (const job of failed) tracker.reject(job, failed.length === 1 ? markUnshared(error) : error);
    const { exitCode, signal, reason } = end.exit;
    emitter.worker('exit', { ...identity, exitCode, signal, reason });
    this.#scheduler.workerExited(record, requeued);
    if (reload) reload.failed(exitError(`Worker ${record.id}`, 'before the reload was complete', end.exit));
    else if (error && failed.length === 0) emitter.error(error);
    return error;
  }
}
