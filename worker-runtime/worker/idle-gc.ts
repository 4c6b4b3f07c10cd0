// V8 lets garbage grow to several times the live heap. In a forked worker the live heap includes the template's, so
// each worker could hold more garbage than the template has data. So an idle worker starts a garbage collection.
import type { Clock } from '../shared/clock.js';

const IDLE_MS = 1000;
/** The heap growth that triggers a collection. It is well above the young generation, which any busy worker fills. */
const GROWTH_BYTES = 64 * 2 ** 20;

export interface Heap {
  bytes(): number;
  startCollecting(): void;
}

export class IdleGc {
  readonly #heap: Heap;
  readonly #clock: Clock;
  /** The heap's size when it held little garbage. Unset from a collection until the next job. */
  #baselineBytes: number | undefined;
  #running = 0;
  #hasWorked = false;
  #isCheckScheduled = false;

  constructor(heap: Heap, clock: Clock) {
    this.#heap = heap;
    this.#clock = clock;
  }

  jobStarts(): void {
    this.#baselineBytes ??= this.#heap.bytes();
    this.#running++;
  }

  jobEnded(): void {
    this.#running--;
    if (this.#isCheckScheduled) this.#hasWorked = true;
    else this.#checkLater();
  }

  #checkLater(): void {
    this.#isCheckScheduled = true;
    this.#hasWorked = false;
    this.#clock.after(IDLE_MS, () => this.#check());
  }

  #check(): void {
    this.#isCheckScheduled = false;
    if (this.#running > 0) return;
    if (this.#hasWorked) return this.#checkLater();
    if (this.#heap.bytes() < this.#baselineBytes! + GROWTH_BYTES) return;
    this.#baselineBytes = undefined;
    this.#heap.startCollecting();
  }
}
