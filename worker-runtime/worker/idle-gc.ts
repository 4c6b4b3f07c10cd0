// Collects a worker's garbage once it is idle, and keeps its optimized code through that collection and V8's own.
import { defined } from '../shared/assert.js';
import type { Clock } from '../shared/clock.js';

const IDLE_MS = 1000;
/** How long a collection is given to finish, before the heap is measured again. */
const COLLECTING_MS = 3000;
/** The heap growth that triggers a collection. It is well above the young generation, which any busy worker fills. */
const HEAP_GROWTH_BYTES = 64 * 2 ** 20;
/**
 * The growth in shared buffers that triggers a collection. It is lower, because a buffer's memory is not freed in any
 * process while this worker holds it.
 */
const BUFFER_GROWTH_BYTES = 16 * 2 ** 20;

export interface Heap {
  bytes(): number;
  /** The size of the shared buffers that have arrived since `markBuffersOld`, and have not been collected. */
  newBufferBytes(): number;
  markBuffersOld(): void;
  startCollecting(): void;
  /** Returns a function that lets collections discard optimized code again. */
  keepOptimizedCode(): () => void;
}

export class IdleGc {
  readonly #heap: Heap;
  readonly #clock: Clock;
  /** The heap's size when it held little garbage. Unset from a collection until the next job. */
  #heapBaseline: number | undefined;
  /** Called at the next job, because kept code also keeps the classes of earlier jobs, and whatever those refer to. */
  #releaseCode: (() => void) | undefined;
  #running = 0;
  #hasWorked = false;
  #isCheckScheduled = false;

  constructor(heap: Heap, clock: Clock) {
    this.#heap = heap;
    this.#clock = clock;
    heap.markBuffersOld();
  }

  jobStarts(): void {
    this.#heapBaseline ??= this.#heap.bytes();
    this.#stopKeepingCode();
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
    const releaseCode = (this.#releaseCode = this.#heap.keepOptimizedCode());
    const heapLimit = defined(this.#heapBaseline, 'a job has started since the last collection') + HEAP_GROWTH_BYTES;
    const hasHeapGrown = (): boolean => this.#heap.bytes() >= heapLimit;
    if (!hasHeapGrown() && !this.#haveBuffersGrown) return;
    this.#heapBaseline = undefined;
    this.#heap.startCollecting();

    // If too little is freed, the kept code may be the cause: a class that a job defined can refer to the job's data.
    this.#clock.after(COLLECTING_MS, () => {
      const isStillIdle = this.#releaseCode === releaseCode;
      if (!(isStillIdle && hasHeapGrown()) && !this.#haveBuffersGrown) return;
      this.#heap.markBuffersOld();
      this.#stopKeepingCode();
      this.#heap.startCollecting();
    });
  }

  get #haveBuffersGrown(): boolean {
    return this.#heap.newBufferBytes() >= BUFFER_GROWTH_BYTES;
  }

  #stopKeepingCode(): void {
    this.#releaseCode?.();
    this.#releaseCode = undefined;
  }
}
