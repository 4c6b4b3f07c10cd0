// Implements `load: 'auto'`: queues many jobs in each worker while jobs are short, and few while they are long. No I/O.
import type { Clock } from '../../../worker-runtime/shared/clock.js';

/** How much work to queue in a worker: enough to keep it busy until the parent sends more, without delaying jobs. */
const WORK_AHEAD_MS = 2;
const MAX_LOAD = 256;
/** The weight of the latest job in the average. */
const WEIGHT = 1 / 16;
/** Once a job has run this long, the jobs that wait behind it in its worker are recalled. */
export const LONG_JOB_MS = 10;

export interface Recallable {
  /**
   * The time at which the worker's running job began. Undefined unless other jobs wait behind that job and have not
   * been recalled.
   */
  blockedSince(): number | undefined;
  /** Takes back the jobs that have not started, so that other workers can run them. */
  recallWaitingJobs(): void;
}

export class AutoLoad {
  readonly #clock: Clock;
  readonly #listWorkers: () => Recallable[];
  readonly #onLoad: (load: number) => void;
  /** A moving average of job durations. It starts at the value that gives a load of 1. */
  #averageMs = WORK_AHEAD_MS;
  /** The first value of the average counts as one job. */
  #jobCount = 1;
  #load = 1;
  #isCheckDue = false;

  constructor(clock: Clock, listWorkers: () => Recallable[], onLoad: (load: number) => void) {
    this.#clock = clock;
    this.#listWorkers = listWorkers;
    this.#onLoad = onLoad;
  }

  jobsFinished(count: number, meanMs: number): void {
    // The first jobs weigh more, so that the load of a new pool doubles with each round of short jobs.
    const weight = Math.max(count / (this.#jobCount += count), 1 - (1 - WEIGHT) ** count);
    // Cap the sample, so that the average recovers from an extremely long job as fast as from a moderately long one.
    this.#averageMs += (Math.min(meanMs, 4 * LONG_JOB_MS) - this.#averageMs) * weight;
    this.#setLoad(Math.max(1, Math.min(MAX_LOAD, Math.floor(WORK_AHEAD_MS / this.#averageMs))));
  }

  /** A job has been sent to a worker that already had one. */
  jobWaits(): void {
    if (!this.#isCheckDue) this.#clock.after(LONG_JOB_MS, this.#check);
    this.#isCheckDue = true;
  }

  readonly #check = (): void => {
    this.#isCheckDue = false;
    const [workers, longAgo] = [this.#listWorkers(), this.#clock.now() - LONG_JOB_MS];
    for (const worker of workers) {
      if ((worker.blockedSince() ?? Infinity) > longAgo) continue;
      // Lower the load first, or the recalled jobs would all be sent to one other worker.
      this.#averageMs = WORK_AHEAD_MS;
      this.#setLoad(1);
      worker.recallWaitingJobs();
    }
    if (workers.some((worker) => worker.blockedSince() !== undefined)) this.jobWaits();
  };

  #setLoad(load: number): void {
    if (load !== this.#load) this.#onLoad((this.#load = load));
  }
}
