const FIRST_DELAY_MS = 50;

/** Counts failures in a row. Workers that were started side by side and fail together count once. */
export class Backoff {
  count = 0;
  #lastFailureAt = -Infinity;
  #newestIdCounted = 0;

  /** `newestId` is that of the last worker started so far. */
  fail(id: number, newestId: number, now: number): void {
    if (id <= this.#newestIdCounted && this.count > 0) return;
    this.count++;
    this.#newestIdCounted = newestId;
    this.#lastFailureAt = now;
  }

  reset(): void {
    this.count = 0;
  }

  /** When the next try may begin, if the first `forgiven` failures cost nothing. */
  endsAt(maxDelayMs: number, forgiven = 0): number {
    if (this.count <= forgiven) return -Infinity;
    return this.#lastFailureAt + Math.min(FIRST_DELAY_MS * 2 ** (this.count - forgiven - 1), maxDelayMs);
  }
}
