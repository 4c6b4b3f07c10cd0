import { createHeap } from '../support/heap.js';

export type WorkerState = 'starting' | 'ready' | 'retiring' | 'stopping' | 'exited';

/** The scheduler's record of a worker. */
export class WorkerRecord {
  readonly id: number;
  /** The lowest number, starting at 1, that no other worker was using when this worker started. */
  readonly slotNumber: number;
  /** `standby`: started by a reload that has not yet switched to its new workers. */
  state: WorkerState | 'standby' = 'starting';
  /** Jobs sent and not yet answered. */
  load = 0;
  /** Jobs ever sent. */
  jobs = 0;
  readonly jobLimit: number;
  /** False for a standby, and for a leaving worker once a replacement may be started. */
  countsTowardMax = true;
  /** While true, the worker gets no jobs, whatever its load. `WorkerClient.isStalled` lists the reasons. */
  isStalled = false;
  /**
   * True if a resize or reload retired the worker. Unlike a worker that asked to retire, it still runs the waiting jobs
   * that name it in their `worker` option.
   */
  isDismissed = false;
  readonly keyHashes: number[] = [];
  readyAt = 0;
  idleSince = 0;

  constructor(id: number, slotNumber: number, jobLimit: number) {
    this.id = id;
    this.slotNumber = slotNumber;
    this.jobLimit = jobLimit;
  }

  get isLive(): boolean {
    return this.state === 'ready' || this.state === 'starting';
  }

  get takesJobs(): boolean {
    return this.state === 'ready' && !this.isStalled;
  }

  get isIdle(): boolean {
    return this.takesJobs && this.load === 0;
  }
}

/** On equal load the oldest worker comes first, so that the newest workers stay idle and can be stopped. */
const byLoad = (a: WorkerRecord, b: WorkerRecord): number => a.load - b.load || a.id - b.id;

/** All workers that have not exited. Change records through this class, so that the counts and heap stay correct. */
export class WorkerRegistry {
  readonly all = new Set<WorkerRecord>();
  readonly retiring = new Set<WorkerRecord>();
  /** The workers that are stalled by a job that does not stop. Each is replaced as soon as other jobs need its place. */
  readonly stuck = new Set<WorkerRecord>();
  readonly count = { standby: 0, starting: 0, ready: 0, retiring: 0, stopping: 0, exited: 0, towardMax: 0, idle: 0 };
  readonly #byId = new Map<number, WorkerRecord>();
  readonly #takenSlotNumbers = new Set<number>();
  /** The workers that take jobs. */
  readonly #heap = createHeap<WorkerRecord>(byLoad);
  /**
   * A worker whose load has just dropped by one, and whose position in the heap has not been updated yet. In a busy
   * pool that worker gets the next job at once, which restores its load, so the heap needs no update at all.
   */
  #unsorted: WorkerRecord | undefined;

  /** The least loaded of the workers that take jobs. */
  get leastLoaded(): WorkerRecord | undefined {
    const top = this.#heap.peek();
    return top && this.#unsorted && byLoad(this.#unsorted, top) < 0 ? this.#unsorted : top;
  }

  /** On a tie, returns the newest worker. */
  longestIdle(): WorkerRecord | undefined {
    const idle = [...this.all].filter((worker) => worker.isIdle);
    return idle.toSorted((a, b) => a.idleSince - b.idleSince || b.id - a.id)[0];
  }

  live(): WorkerRecord[] {
    return [...this.all].filter((worker) => worker.isLive);
  }

  find(id: number): WorkerRecord | undefined {
    return this.#byId.get(id);
  }

  add(id: number, jobLimit: number): WorkerRecord {
    let slotNumber = 1;
    while (this.#takenSlotNumbers.has(slotNumber)) slotNumber++;
    const worker = new WorkerRecord(id, slotNumber, jobLimit);
    this.#takenSlotNumbers.add(slotNumber);
    this.#byId.set(id, worker);
    this.all.add(worker);
    this.count.starting++;
    this.count.towardMax++;
    return worker;
  }

  load(worker: WorkerRecord): void {
    const isBackInPlace = worker === this.#unsorted;
    if (isBackInPlace) this.#unsorted = undefined;
    else this.#restoreHeapOrder();
    if (worker.isIdle) this.count.idle--;
    worker.load++;
    worker.jobs++;
    if (!isBackInPlace && worker.takesJobs) this.#reorder(worker);
  }

  unload(worker: WorkerRecord): void {
    this.#restoreHeapOrder();
    worker.load--;
    if (worker.takesJobs && worker !== this.#heap.peek()) this.#unsorted = worker;
    if (worker.isIdle) this.count.idle++;
  }

  move(worker: WorkerRecord, state: WorkerRecord['state']): void {
    this.#removeFromIndexes(worker);
    this.count[worker.state]--;
    worker.state = state;
    this.count[state]++;
    if (state === 'retiring') this.retiring.add(worker);
    else this.retiring.delete(worker);
    this.#addToIndexes(worker);
    if (state !== 'exited') return;
    this.setCounted(worker, false);
    this.all.delete(worker);
    this.stuck.delete(worker);
    this.#byId.delete(worker.id);
    this.#takenSlotNumbers.delete(worker.slotNumber);
  }

  setStalled(worker: WorkerRecord, isStalled: boolean): void {
    this.#removeFromIndexes(worker);
    worker.isStalled = isStalled;
    this.#addToIndexes(worker);
  }

  setStuck(worker: WorkerRecord, isStuck: boolean): void {
    if (isStuck && worker.state !== 'exited') this.stuck.add(worker);
    else if (this.stuck.size > 0) this.stuck.delete(worker);
  }

  setCounted(worker: WorkerRecord, isCounted: boolean): void {
    this.count.towardMax += Number(isCounted) - Number(worker.countsTowardMax);
    worker.countsTowardMax = isCounted;
  }

  #restoreHeapOrder(): void {
    if (this.#unsorted) this.#reorder(this.#unsorted);
    this.#unsorted = undefined;
  }

  #reorder(worker: WorkerRecord): void {
    if (worker === this.#heap.peek()) this.#heap.replace(worker);
    else if (this.#heap.remove(worker)) this.#heap.add(worker);
  }

  #addToIndexes(worker: WorkerRecord): void {
    if (worker.takesJobs) this.#heap.add(worker);
    if (worker.isIdle) this.count.idle++;
  }

  #removeFromIndexes(worker: WorkerRecord): void {
    this.#restoreHeapOrder();
    if (worker.takesJobs) this.#heap.remove(worker);
    if (worker.isIdle) this.count.idle--;
  }
}
