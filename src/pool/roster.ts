import { LoadHeap } from './load-heap.js';

export type WorkerState = 'starting' | 'ready' | 'retiring' | 'stopping' | 'exited';

/** The scheduler's record of a worker. */
export class Slot {
  readonly id: number;
  state: WorkerState = 'starting';
  /** Jobs sent and not yet answered. */
  load = 0;
  /** Jobs ever sent. */
  jobs = 0;
  readonly jobLimit: number;
  /** False once its place may be filled. */
  countsTowardMax = true;
  /** A job that was given up has not stopped yet. */
  isStalled = false;
  readyAt = 0;
  idleSince = 0;

  constructor(id: number, jobLimit: number) {
    this.id = id;
    this.jobLimit = jobLimit;
  }

  get takesJobs(): boolean {
    return this.state === 'ready' && !this.isStalled;
  }

  get isIdle(): boolean {
    return this.takesJobs && this.load === 0;
  }
}

/** The workers that have not exited. Every change goes through here, so that the counts and the heap stay true. */
export class Roster {
  readonly all = new Set<Slot>();
  readonly count = { starting: 0, ready: 0, retiring: 0, stopping: 0, exited: 0, towardMax: 0, idle: 0 };
  /** Exactly the workers that take jobs. */
  readonly #heap = new LoadHeap<Slot>();

  /** The least loaded of the workers that take jobs. */
  get least(): Slot | undefined {
    return this.#heap.least;
  }

  idle(): Slot[] {
    return [...this.all].filter((worker) => worker.isIdle);
  }

  add(id: number, jobLimit: number): Slot {
    const worker = new Slot(id, jobLimit);
    this.all.add(worker);
    this.count.starting++;
    this.count.towardMax++;
    return worker;
  }

  /** Adds a job to `least`, and returns it. */
  loadLeast(): Slot {
    const worker = this.#heap.least!;
    if (worker.load++ === 0) this.count.idle--;
    worker.jobs++;
    this.#heap.leastGrew();
    return worker;
  }

  unload(worker: Slot): void {
    worker.load--;
    if (worker.takesJobs) this.#heap.shrank(worker);
    if (worker.isIdle) this.count.idle++;
  }

  move(worker: Slot, state: WorkerState): void {
    this.#withdraw(worker);
    this.count[worker.state]--;
    worker.state = state;
    this.count[state]++;
    this.#offer(worker);
    if (state !== 'exited') return;
    this.stopCounting(worker);
    this.all.delete(worker);
  }

  setStalled(worker: Slot, isStalled: boolean): void {
    this.#withdraw(worker);
    worker.isStalled = isStalled;
    this.#offer(worker);
  }

  stopCounting(worker: Slot): void {
    if (worker.countsTowardMax) this.count.towardMax--;
    worker.countsTowardMax = false;
  }

  #offer(worker: Slot): void {
    if (worker.takesJobs) this.#heap.add(worker);
    if (worker.isIdle) this.count.idle++;
  }

  #withdraw(worker: Slot): void {
    if (worker.takesJobs) this.#heap.remove(worker);
    if (worker.isIdle) this.count.idle--;
  }
}
