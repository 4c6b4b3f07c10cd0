import { addAbortListener } from 'node:events';
import { abortError } from '../errors.js';
import { holdProgram, releaseProgram } from '../process/lifecycle.js';
import type { Announcer } from './announcer.js';
import type { Job } from './job.js';
import { Histogram } from './stats.js';

/** Keeps the books on accepted jobs: each settles once, and the program lives until all have. */
export class Ledger {
  unsettled = 0;
  completed = 0;
  failed = 0;
  readonly waitMs = new Histogram();
  readonly runMs = new Histogram();
  /** One listener for each signal: adding a listener takes time in proportion to those already there. */
  readonly #watches = new Map<AbortSignal, { jobs: Set<Job>; subscription: Disposable }>();
  readonly #announcer: Announcer;
  #paused = 0;
  #isReferenced = true;
  #holdsProgram = false;
  readonly #onAborted: (jobs: Job[]) => void;

  /** `onAborted` gets jobs that have just been rejected, and must still be stopped. */
  constructor(announcer: Announcer, onAborted: (jobs: Job[]) => void) {
    this.#announcer = announcer;
    this.#onAborted = onAborted;
  }

  accept(job: Job): void {
    this.unsettled++;
    this.#updateHold();
    this.#announcer.jobAccepted(job);
    if (job.settings.signal) this.#watch(job.settings.signal).add(job);
  }

  resolve(job: Job, result: unknown): void {
    if (!this.#settle(job)) return;
    this.completed++;
    if (job.extras) this.#announcer.jobEnded(job, { status: 'fulfilled' });
    job.resolve(result);
  }

  reject(job: Job, error: unknown): void {
    if (!this.#settle(job)) return;
    this.failed++;
    if (job.extras) this.#announcer.jobEnded(job, { status: 'rejected', error });
    job.reject(error);
  }

  setPaused({ extras, isSettled }: Job, isPaused: boolean): void {
    if (isSettled || isPaused === (extras!.isPaused ?? false)) return;
    extras!.isPaused = isPaused;
    this.#paused += isPaused ? 1 : -1;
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
    if (job.settings.signal) this.#unwatch(job.settings.signal, job);
    if (job.extras?.isPaused) this.#paused--;
    this.unsettled--;
    this.#updateHold();
    return true;
  }

  #updateHold(): void {
    if (this.#holdsProgram === (this.#isReferenced && this.unsettled > this.#paused)) return;
    this.#holdsProgram = !this.#holdsProgram;
    if (this.#holdsProgram) holdProgram();
    else releaseProgram();
  }

  #watch(signal: AbortSignal): Set<Job> {
    const known = this.#watches.get(signal);
    if (known) return known.jobs;
    const jobs = new Set<Job>();
    // All are rejected before any is stopped, or stopping one could send another that is aborted too.
    const listener = (): void => {
      const aborted = [...jobs];
      const error = abortError(signal);
      for (const job of aborted) this.reject(job, error);
      this.#onAborted(aborted);
    };
    this.#watches.set(signal, { jobs, subscription: addAbortListener(signal, listener) });
    return jobs;
  }

  #unwatch(signal: AbortSignal, job: Job): void {
    const { jobs, subscription } = this.#watches.get(signal)!;
    jobs.delete(job);
    if (jobs.size > 0) return;
    subscription[Symbol.dispose]();
    this.#watches.delete(signal);
  }
}
