import type { WorkerState } from '../../scheduler/worker-registry.js';

/** Milliseconds, over the pool's whole life, to within 5%. All are 0 until a job has finished. */
export interface Percentiles {
  /** The median. */
  p50: number;
  /** Nine in ten took no longer. */
  p90: number;
  /** Ninety-nine in a hundred took no longer. */
  p99: number;
  /** The longest. */
  max: number;
}

/** One worker, as `pool.stats()` shows it. */
export interface WorkerStats {
  /** From 1; never reused in a pool. */
  id: number;
  /** Undefined until its process exists. */
  pid: number | undefined;
  /** Only a `ready` worker is sent new jobs. */
  state: WorkerState;
  /** Jobs that it has now. */
  load: number;
  /** Jobs that it has been sent in all. */
  jobs: number;
  /** Only with `stats({ memory: true })`, for a worker on this machine, on Linux. */
  memory?: WorkerMemory;
}

/** The memory of one worker, in MiB. */
export interface WorkerMemory {
  /** What no other process uses. `maxMemoryMb` limits this. */
  privateMb: number;
  /** The rest of its resident memory: what it still shares with the template, and mapped files such as Node itself. */
  sharedMb: number;
}

/** A snapshot of a pool. */
export interface PoolStats {
  /** Those that have not exited, oldest first. */
  workers: WorkerStats[];
  /** Jobs not yet sent to a worker. */
  queued: number;
  /** Jobs sent to a worker and not yet settled. */
  running: number;
  /** Jobs that resolved. */
  completed: number;
  /** Accepted jobs that rejected. */
  failed: number;
  /** From the call until the job's turn came in a worker. */
  waitMs: Percentiles;
  /** From then until its outcome arrived. */
  runMs: Percentiles;
}

const SMALLEST_MS = 0.001;
const GROWTH = 1.1;
const BUCKETS_PER_LOG = 1 / Math.log(GROWTH);
const BUCKET_COUNT = 300;

/**
 * A histogram in which each bucket is 10% wider than the one before. That of `perf_hooks` takes 0.1 ms to create, which
 * for the two of a pool would add a tenth to the time until its first result.
 */
export class Durations {
  readonly #counts = new Float64Array(BUCKET_COUNT);
  #total = 0;
  #max = 0;

  record(ms: number): void {
    const bucket = ms > SMALLEST_MS ? Math.log(ms / SMALLEST_MS) * BUCKETS_PER_LOG : 0;
    this.#counts[Math.min(bucket | 0, BUCKET_COUNT - 1)]!++;
    this.#total++;
    if (ms > this.#max) this.#max = ms;
  }

  percentiles(): Percentiles {
    return { p50: this.#at(0.5), p90: this.#at(0.9), p99: this.#at(0.99), max: this.#max };
  }

  #at(share: number): number {
    let seen = 0;
    const bucket = this.#counts.findIndex((count) => (seen += count) >= share * this.#total);
    return Math.min(SMALLEST_MS * GROWTH ** (bucket + 0.5), this.#max);
  }
}
