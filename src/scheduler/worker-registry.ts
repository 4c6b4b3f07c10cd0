import { Heap } from 'heap-js';

export type WorkerState = 'starting' | 'ready' | 'retiring' | 'stopping' | 'exited';

/** The scheduler's record of a worker. */
export class WorkerRecord {
  readonly id: number;
  /** The lowest number from 1 that no other worker had when this one started. */
  readonly slotNumber: number;
  /** `standby`: started by a reload that is not decided yet. */
  state: WorkerState | 'standby' = 'starting';
  /** Jobs sent and not yet answered. */
  load = 0;
  /** Jobs ever sent. */
  jobs = 0;
  readonly jobLimit: number;
  /** False once its place may be filled. */
  countsTowardMax = true;
  /** It takes no job for now, whatever its load. worker-client.ts lists the reasons. */
  isStalled = false;
  /** It retires on the pool's order and not its own, so it still runs the jobs that name it. */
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

/** Of equals the oldest comes first, so that the youngest stay idle and can be stopped. */
const byLoad = (a: WorkerRecord, b: WorkerRecord): number => a.load - b.load || a.id - b.id;

/** The workers that have not exited. Every change goes through here, so that the counts and the heap stay true. */
export class WorkerRegistry {
  readonly all = new Set<WorkerRecord>();
  readonly retiring = new Set<WorkerRecord>();
  readonly count = { standby: 0, starting: 0, ready: 0, retiring: 0, stopping: 0, exited: 0, towardMax: 0, idle: 0 };
  readonly #byId = new Map<number, WorkerRecord>();
  readonly #takenPlaces = new Set<number>();
  /** The workers that take jobs. */
  readonly #heap = new Heap<WorkerRecord>(byLoad);
  /**
   * A worker whose load has just dropped by one, and which has not been moved in the heap for that. In a busy pool it
   * gets the next job at once, and then needs no moving at all.
   */
  #unmoved: WorkerRecord | undefined;

  /** The least loaded of the workers that take jobs. */
  get least(): WorkerRecord | undefined {
    const top = this.#heap.peek();
    return this.#unmoved && byLoad(this.#unmoved, top!) < 0 ? this.#unmoved : top;
  }

  /** Of equals, the youngest. */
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
    while (this.#takenPlaces.has(slotNumber)) slotNumber++;
    const worker = new WorkerRecord(id, slotNumber, jobLimit);
    this.#takenPlaces.add(slotNumber);
    this.#byId.set(id, worker);
    this.all.add(worker);
    this.count.starting++;
    this.count.towardMax++;
    return worker;
  }

  load(worker: WorkerRecord): void {
    const isBackInPlace = worker === this.#unmoved;
    if (isBackInPlace) this.#unmoved = undefined;
    else this.#catchUp();
    if (worker.isIdle) this.count.idle--;
    worker.load++;
    worker.jobs++;
    if (!isBackInPlace && worker.takesJobs) this.#reorder(worker);
  }

  unload(worker: WorkerRecord): void {
    this.#catchUp();
    worker.load--;
    if (worker.takesJobs && worker !== this.#heap.peek()) this.#unmoved = worker;
    if (worker.isIdle) this.count.idle++;
  }

  move(worker: WorkerRecord, state: WorkerRecord['state']): void {
    this.#withdraw(worker);
    this.count[worker.state]--;
    worker.state = state;
    this.count[state]++;
    if (state === 'retiring') this.retiring.add(worker);
    else this.retiring.delete(worker);
    this.#offer(worker);
    if (state !== 'exited') return;
    this.setCounted(worker, false);
    this.all.delete(worker);
    this.#byId.delete(worker.id);
    this.#takenPlaces.delete(worker.slotNumber);
  }

  setStalled(worker: WorkerRecord, isStalled: boolean): void {
    this.#withdraw(worker);
    worker.isStalled = isStalled;
    this.#offer(worker);
  }

  setCounted(worker: WorkerRecord, isCounted: boolean): void {
    this.count.towardMax += Number(isCounted) - Number(worker.countsTowardMax);
    worker.countsTowardMax = isCounted;
  }

  #catchUp(): void {
    if (this.#unmoved) this.#reorder(this.#unmoved);
    this.#unmoved = undefined;
  }

  #reorder(worker: WorkerRecord): void {
    if (worker === this.#heap.peek()) this.#heap.replace(worker);
    else if (this.#heap.remove(worker)) this.#heap.add(worker);
  }

  #offer(worker: WorkerRecord): void {
    if (worker.takesJobs) this.#heap.add(worker);
    if (worker.isIdle) this.count.idle++;
  }

  #withdraw(worker: WorkerRecord): void {
    this.#catchUp();
    if (worker.takesJobs) this.#heap.remove(worker);
    if (worker.isIdle) this.count.idle--;
  }
}
