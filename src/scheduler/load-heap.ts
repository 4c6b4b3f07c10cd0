import { Heap } from 'heap-js';

interface Loaded {
  readonly id: number;
  load: number;
}

/** Workers by load. Of equals the oldest comes first, so that the youngest stay idle long enough to be stopped. */
export class LoadHeap<Worker extends Loaded> {
  readonly #heap = new Heap<Worker>((a, b) => a.load - b.load || a.id - b.id);

  get least(): Worker | undefined {
    return this.#heap.peek();
  }

  add(worker: Worker): void {
    this.#heap.add(worker);
  }

  remove(worker: Worker): void {
    this.#heap.remove(worker);
  }

  /** Call after raising a worker's load. */
  grew(worker: Worker): void {
    this.#heap._sortNodeDown(worker === this.least ? 0 : this.#heap.heapArray.indexOf(worker));
  }

  /** Call after lowering a worker's load. heap-js has no update of its own. */
  shrank(worker: Worker): void {
    const index = this.#heap.heapArray.indexOf(worker);
    if (index > 0) this.#heap._sortNodeUp(index);
  }
}
