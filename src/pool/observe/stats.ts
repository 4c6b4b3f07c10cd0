import type { WorkerState } from '../../scheduler/worker-registry.js';

/** Durations in milliseconds over the pool's lifetime, accurate to 5%. All are 0 until a job has finished. */
export interface Percentiles {
  /** The median. */
  p50: number;
  /** The 90th percentile. */
  p90: number;
  /** The 99th percentile. */
  p99: number;
  /** The longest duration. */
  max: number;
}

/** One worker, as `pool.stats()` shows it. */
export interface WorkerStats {
  /** The worker's id. Ids start at 1 and are never reused within a pool. */
  id: number;
  /** The worker's process id, or undefined until the process exists. */
  pid: number | undefined;
  /** Only a `ready` worker is sent new jobs. */
  state: WorkerState;
  /** How many jobs the worker has now, running or waiting. */
  load: number;
  /** How many jobs the worker has been sent in total. */
  jobs: number;
  /** Present only with `stats({ memory: true })`, and only for local workers on Linux. */
  memory?: WorkerMemory;
}

/** The memory of one worker, in MiB. */
export interface WorkerMemory {
  /** Memory that is shared with no other process. This is what `maxMemoryMb` limits. */
  privateMb: number;
  /** The rest of the resident memory: pages still shared with the template, and mapped files such as Node itself. */
  sharedMb: number;
}

/** A snapshot of a pool. */
export interface PoolStats {
  /** The workers that have not exited, oldest first. */
  workers: WorkerStats[];
  /** Jobs not yet sent to a worker. */
  queued: number;
  /** Jobs sent to a worker and not yet settled. */
  running: number;
  /** Jobs that resolved. */
  completed: number;
  /** Accepted jobs that rejected. */
  failed: number;
  /** The time from a call until its job was first in line in a worker. */
  waitMs: Percentiles;
  /** The time from when a job was first in line in its worker until its result or error arrived. */
  runMs: Percentiles;
}

const SMALLEST_MS = 0.001;
const GROWTH = 1.1;
const BUCKETS_PER_LOG = 1 / Math.log(GROWTH);
const BUCKET_COUNT = 300;

/**
 * A histogram in which each bucket is 10% wider than the previous one. A `perf_hooks` histogram takes 0.1 ms to create,
 * and a pool needs two. Using those would delay the pool's first result by 10%.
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
