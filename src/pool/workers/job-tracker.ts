import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { AbortListeners } from '../../support/abort-listeners.js';
import { isUnshared, rejectWithCallers } from '../../support/calls/caller-stack.js';
import { abortError } from '../../support/errors.js';
import { keepAlive, releaseKeepAlive } from '../../support/keep-alive.js';
import type { Job } from '../jobs/job.js';
import type { PoolEmitter } from '../observe/events.js';
import { Durations } from '../observe/stats.js';

/** Settles each accepted job exactly once, keeps the statistics, and keeps the program alive while jobs are pending. */
export class JobTracker {
  unsettled = 0;
  /** How many streams are waiting for their readers. */
  paused = 0;
  completed = 0;
  failed = 0;
  readonly waitMs = new Durations();
  readonly runMs = new Durations();
  readonly #signals: AbortListeners<Job>;
  readonly #emitter: PoolEmitter;
  #isReferenced = true;
  #isKeepingAlive = false;

  /** `onAborted` receives jobs that were just rejected by their signal, and must stop them. */
  constructor(emitter: PoolEmitter, onAborted: (jobs: Job[]) => void) {
    this.#emitter = emitter;
    // Reject all the jobs before stopping any. Stopping one frees a worker, which could be sent another aborted job.
    this.#signals = new AbortListeners((jobs, signal) => {
      const error = abortError(signal);
      for (const job of jobs) this.reject(job, error);
      onAborted(jobs);
    });
  }

  accept(job: Job): void {
    this.unsettled++;
    this.#updateKeepAlive();
    this.#emitter.jobAccepted(job);
    if (job.settings.signal) this.#signals.add(job.settings.signal, job);
  }

  resolve(job: Job, result: unknown): void {
    if (!this.#settle(job)) return;
    this.completed++;
    if (job.extras) this.#emitter.jobEnded(job, { status: 'fulfilled' });
    job.resolve(result);
  }

  reject(job: Job, error: unknown): void {
    if (!this.#settle(job)) return;
    this.failed++;
    if (job.extras) this.#emitter.jobEnded(job, { status: 'rejected', error });
    if (job.isPromised && isUnshared(error)) job.resolve(rejectWithCallers(error));
    else job.reject(error);
  }

  setPaused({ extras, isSettled }: Job, isPaused: boolean): void {
    if (isSettled || isPaused === (extras!.pausedAt !== undefined)) return;
    extras!.pausedAt = isPaused ? systemClock.now() : undefined;
    this.paused += isPaused ? 1 : -1;
    this.#updateKeepAlive();
  }

  setReferenced(isReferenced: boolean): void {
    this.#isReferenced = isReferenced;
    this.#updateKeepAlive();
  }

  recordTimes(job: Job, beganAt: number, endedAt: number): void {
    this.waitMs.record(beganAt - job.acceptedAt);
    this.runMs.record(endedAt - beganAt);
  }

  #settle(job: Job): boolean {
    if (job.isSettled) return false;
    job.isSettled = true;
    job.payload = undefined;
    if (job.settings.signal) this.#signals.delete(job.settings.signal, job);
    if (job.extras?.pausedAt !== undefined) this.paused--;
    this.unsettled--;
    this.#updateKeepAlive();
    return true;
  }

  #updateKeepAlive(): void {
    if (this.#isKeepingAlive === (this.#isReferenced && this.unsettled > this.paused)) return;
    this.#isKeepingAlive = !this.#isKeepingAlive;
    if (this.#isKeepingAlive) keepAlive();
    else releaseKeepAlive();
  }
}
