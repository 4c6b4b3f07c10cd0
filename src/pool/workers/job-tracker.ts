import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { AbortListeners } from '../../support/abort-listeners.js';
import { isOwn, rejectWithCallers } from '../../support/calls/caller-stack.js';
import { abortError } from '../../support/errors.js';
import { keepAlive, releaseKeepAlive } from '../../support/keep-alive.js';
import type { Job } from '../jobs/job.js';
import type { PoolEmitter } from '../observe/events.js';
import { Durations } from '../observe/stats.js';

/** Keeps the books on accepted jobs: each settles once, and the program lives until all have. */
export class JobTracker {
  unsettled = 0;
  /** Streams that wait for their readers. */
  paused = 0;
  completed = 0;
  failed = 0;
  readonly waitMs = new Durations();
  readonly runMs = new Durations();
  readonly #signals: AbortListeners<Job>;
  readonly #emitter: PoolEmitter;
  #isReferenced = true;
  #holdsProgram = false;

  /** `onAborted` gets jobs that have just been rejected, and must still be stopped. */
  constructor(emitter: PoolEmitter, onAborted: (jobs: Job[]) => void) {
    this.#emitter = emitter;
    // All are rejected before any is stopped, or stopping one could send another that is aborted too.
    this.#signals = new AbortListeners((jobs, signal) => {
      const error = abortError(signal);
      for (const job of jobs) this.reject(job, error);
      onAborted(jobs);
    });
  }

  accept(job: Job): void {
    this.unsettled++;
    this.#updateHold();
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
    if (job.isPromised && isOwn(error)) job.resolve(rejectWithCallers(error));
    else job.reject(error);
  }

  setPaused({ extras, isSettled }: Job, isPaused: boolean): void {
    if (isSettled || isPaused === (extras!.pausedAt !== undefined)) return;
    extras!.pausedAt = isPaused ? systemClock.now() : undefined;
    this.paused += isPaused ? 1 : -1;
    this.#updateHold();
  }

  setReferenced(isReferenced: boolean): void {
    this.#isReferenced = isReferenced;
    this.#updateHold();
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
    this.#updateHold();
    return true;
  }

  #updateHold(): void {
    if (this.#holdsProgram === (this.#isReferenced && this.unsettled > this.paused)) return;
    this.#holdsProgram = !this.#holdsProgram;
    if (this.#holdsProgram) keepAlive();
    else releaseKeepAlive();
  }
}
