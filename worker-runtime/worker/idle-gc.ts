// Collects a worker's garbage once it is idle, and keeps its optimized code through that collection and V8's own.
import type { Clock } from '../shared/clock.js';

const IDLE_MS = 1000;
/** The heap growth that triggers a collection. It is well above the young generation, which any busy worker fills. */
const GROWTH_BYTES = 64 * 2 ** 20;
/** Less is tolerated of shared buffers, because one worker's garbage keeps a buffer's memory from being freed at all. */
const SHARED_BYTES = 16 * 2 ** 20;

export interface Heap {
  bytes(): number;
  /** The bytes of shared buffers that this process has come to hold since the last call. */
  takeNewSharedBytes(): number;
  startCollecting(): void;
  /** Returns a function that lets collections discard that code again. */
  keepOptimizedCode(): () => void;
}

export class IdleGc {
  readonly #heap: Heap;
  readonly #clock: Clock;
  /** The heap's size when it held little garbage. Unset from a collection until the next job. */
  #baselineBytes: number | undefined;
  /** Called at the next job, because kept code also keeps the classes of earlier jobs, and whatever those refer to. */
  #releaseCode: (() => void) | undefined;
  #sharedBytes = 0;
  #running = 0;
  #hasWorked = false;
  #isCheckScheduled = false;

  constructor(heap: Heap, clock: Clock) {
    this.#heap = heap;
    this.#clock = clock;
  }

  jobStarts(): void {
    this.#baselineBytes ??= this.#heap.bytes();
    this.#releaseCode?.();
    this.#releaseCode = undefined;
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
    this.#releaseCode = this.#heap.keepOptimizedCode();
    this.#sharedBytes += this.#heap.takeNewSharedBytes();
    if (this.#heap.bytes() < this.#baselineBytes! + GROWTH_BYTES && this.#sharedBytes < SHARED_BYTES) return;
    this.#sharedBytes = 0;
    this.#baselineBytes = undefined;
    this.#heap.startCollecting();
  }
}
