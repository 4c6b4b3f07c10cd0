// `load: 'auto'`: sends deeply while jobs are tiny and shallowly while they are long. No I/O.
import type { Clock } from '../../../worker-runtime/shared/clock.js';

/** How much work a worker should have in hand: enough to bridge the parent's turn, and little to wait behind. */
const WORK_AHEAD_MS = 2;
const MAX_LOAD = 256;
/** The weight of the latest job in the average. */
const WEIGHT = 1 / 16;
/** A job that has run this long is a long one, and those behind it are taken back. */
export const LONG_JOB_MS = 10;

export interface AutoLoadListener {
  setLoad(load: number): void;
  /**
   * Takes back the jobs that wait behind one that began before `time`, after calling `before`. Returns whether any
   * worker still has a job waiting.
   */
  recallBehindLongJobs(time: number, before: () => void): boolean;
}

export class AutoLoad {
  readonly #clock: Clock;
  readonly #listener: AutoLoadListener;
  /** Jobs count as long until they have shown otherwise. */
  #averageMs = WORK_AHEAD_MS;
  #load = 1;
  #isCheckDue = false;

  constructor(clock: Clock, listener: AutoLoadListener) {
    this.#clock = clock;
    this.#listener = listener;
  }

  jobsFinished(count: number, meanMs: number): void {
    // Capped, so that one very long job is forgotten as soon as one that is merely long.
    this.#averageMs += (Math.min(meanMs, 4 * LONG_JOB_MS) - this.#averageMs) * (1 - (1 - WEIGHT) ** count);
    this.#setLoad(Math.max(1, Math.min(MAX_LOAD, Math.floor(WORK_AHEAD_MS / this.#averageMs))));
  }

  /** A job has been sent to a worker that already had one. */
  jobWaits(): void {
    if (!this.#isCheckDue) this.#clock.after(LONG_JOB_MS, this.#check);
    this.#isCheckDue = true;
  }

  readonly #check = (): void => {
    this.#isCheckDue = false;
    // The load drops first, or the jobs would be piled on another worker.
    const isAnyWaiting = this.#listener.recallBehindLongJobs(this.#clock.now() - LONG_JOB_MS, () => {
      this.#averageMs = WORK_AHEAD_MS;
      this.#setLoad(1);
    });
    if (isAnyWaiting) this.jobWaits();
  };

  #setLoad(load: number): void {
    if (load !== this.#load) this.#listener.setLoad((this.#load = load));
  }
}
