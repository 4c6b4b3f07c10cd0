import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { AbortListeners } from '../../support/abort-listeners.js';
import { isUnshared, rejectWithCallers } from '../../support/calls/caller-stack.js';
import { abortError, assert } from '../../support/errors.js';
import { keepAlive, releaseKeepAlive } from '../../support/keep-alive.js';
import { Durations } from './durations.js';
import type { Job } from './job.js';

export interface JobObserver {
  /** May give the job its `extras`. */
  jobAccepted(job: Job): void;
  /** Called only for a job that has `extras`. */
  jobEnded(job: Job, outcome: { status: 'fulfilled' | 'rejected'; error?: unknown }): void;
}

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
  readonly #observer: JobObserver;
  #isReferenced = true;
  #isKeepingAlive = false;

  /** `onAborted` receives jobs that were just rejected by their signal, and must stop them. */
  constructor(observer: JobObserver, onAborted: (jobs: Job[]) => void) {
    this.#observer = observer;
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
    this.#observer.jobAccepted(job);
    if (job.settings.signal) this.#signals.add(job.settings.signal, job);
  }

  resolve(job: Job, result: unknown): void {
    if (!this.#settle(job)) return;
    this.completed++;
    if (job.extras) this.#observer.jobEnded(job, { status: 'fulfilled' });
    job.resolve(result);
  }

  reject(job: Job, error: unknown): void {
    if (!this.#settle(job)) return;
    this.failed++;
    if (job.extras) this.#observer.jobEnded(job, { status: 'rejected', error });
    if (job.isPromised && isUnshared(error)) job.resolve(rejectWithCallers(error));
    else job.reject(error);
  }

  setPaused({ extras, isSettled }: Job, isPaused: boolean): void {
    assert(extras, 'a stream is a tracked job');
    if (isSettled || isPaused === (extras.pausedAt !== undefined)) return;
    extras.pausedAt = isPaused ? systemClock.now() : undefined;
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
