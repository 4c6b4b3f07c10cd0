// V8 lets garbage pile up to several times the live heap. In a forked worker that counts the shared heap, so each
// worker could sit on more garbage than the template has data. A worker that falls idle therefore collects.
import type { Clock } from '../shared/clock.js';

const IDLE_MS = 1000;
/** Well above the young generation, which any busy worker fills. */
const GROWTH_BYTES = 64 * 2 ** 20;

export interface Heap {
  bytes(): number;
  startCollecting(): void;
}

export class IdleGc {
  readonly #heap: Heap;
  readonly #clock: Clock;
  /** The heap's size when it held little garbage. Unset from a collection until the next job. */
  #floor: number | undefined;
  #running = 0;
  #hasWorked = false;
  #isLookDue = false;

  constructor(heap: Heap, clock: Clock) {
    this.#heap = heap;
    this.#clock = clock;
  }

  jobStarts(): void {
    this.#floor ??= this.#heap.bytes();
    this.#running++;
  }

  jobEnded(): void {
    this.#running--;
    if (this.#isLookDue) this.#hasWorked = true;
    else this.#lookLater();
  }

  #lookLater(): void {
    this.#isLookDue = true;
    this.#hasWorked = false;
    this.#clock.after(IDLE_MS, () => this.#look());
  }

  #look(): void {
    this.#isLookDue = false;
    if (this.#running > 0) return;
    if (this.#hasWorked) return this.#lookLater();
    if (this.#heap.bytes() < this.#floor! + GROWTH_BYTES) return;
    this.#floor = undefined;
    this.#heap.startCollecting();
  }
}
