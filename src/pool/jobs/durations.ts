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
    // oxlint-disable-next-line typescript/no-non-null-assertion -- The index is clamped, and this runs for every job.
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
