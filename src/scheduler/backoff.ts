const FIRST_DELAY_MS = 50;

/** Exponential backoff on consecutive failures. Workers that were started together and all fail count once. */
export class Backoff {
  count = 0;
  #lastFailureAt = -Infinity;
  #newestIdCounted = 0;

  /** `id` is the worker that failed. `newestId` is the id of the most recently started worker. */
  fail(id: number, newestId: number, now: number): void {
    if (id <= this.#newestIdCounted && this.count > 0) return;
    this.count++;
    this.#newestIdCounted = newestId;
    this.#lastFailureAt = now;
  }

  reset(): void {
    this.count = 0;
  }

  /** The earliest time for the next attempt. The first `freeFailures` failures cause no delay. */
  endsAt(maxDelayMs: number, freeFailures = 0): number {
    if (this.count <= freeFailures) return -Infinity;
    return this.#lastFailureAt + Math.min(FIRST_DELAY_MS * 2 ** (this.count - freeFailures - 1), maxDelayMs);
  }
}
