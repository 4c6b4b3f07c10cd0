// Decides when workers start and stop, and which gets each job. It does no I/O: it is told what happened, reads a
// clock, and hands its decisions on.
import type { CancelTimer, Clock } from '../../worker-runtime/clock.js';
import { JobQueue, type Queueable } from './job-queue.js';
import { Roster, type Slot } from './roster.js';
import { StartGate } from './start-gate.js';

export interface Sizes {
  max: number;
  idle: number;
  maxIdle: number;
  load: number;
  maxJobs: number;
  /** Workers ever started. */
  maxStarts: number;
  startMs: number;
  stopMs: number;
}

/** None of these may call back into the scheduler before it returns. */
export interface Decisions<Job> {
  start(worker: Slot): void;
  send(worker: Slot, job: Job): void;
  /** Only for a worker without load. */
  stop(worker: Slot): void;
}

const GOLDEN_RATIO = 0.618_033_988_7;

/** Up to a tenth under `maxJobs`, and different for neighbours, so that workers started together do not all end together. */
function jobLimitFor(id: number, maxJobs: number): number {
  return maxJobs === Infinity ? maxJobs : maxJobs - Math.floor(((((id - 1) * GOLDEN_RATIO) % 1) * maxJobs) / 10);
}

export class Scheduler<Job extends Queueable> {
  readonly queue = new JobQueue<Job>();
  /** At most `max` workers count toward it, and there are at most `2 * max` in all. */
  readonly roster = new Roster();
  readonly #sizes: Sizes;
  readonly #clock: Clock;
  readonly #decisions: Decisions<Job>;
  readonly #gate: StartGate;
  #isWindingDown = false;
  #hasRefused = false;
  /** See `awaitWorker`. */
  isWorkerAwaited = false;
  #wakeAt = Infinity;
  #cancelWake: CancelTimer | undefined;

  constructor(sizes: Sizes, clock: Clock, decisions: Decisions<Job>) {
    this.#sizes = { ...sizes };
    this.#clock = clock;
    this.#decisions = decisions;
    this.#gate = new StartGate(sizes.startMs);
  }

  /** Whether a job submitted now would be sent at once. */
  get hasRoom(): boolean {
    return (this.roster.least?.load ?? Infinity) < this.#sizes.load;
  }

  get newestWorkerId(): number {
    return this.#gate.newestId;
  }

  /** Whether there is no worker, and never will be another. */
  get isExhausted(): boolean {
    return this.roster.all.size === 0 && this.#gate.newestId >= this.#sizes.maxStarts;
  }

  /** Starts the initial workers. */
  open(): void {
    while (this.roster.count.towardMax < this.#sizes.idle) this.#start();
  }

  submit(job: Job): void {
    this.queue.push(job);
    this.#decide();
  }

  withdraw(job: Job): void {
    this.queue.remove(job);
    if (this.queue.length === 0) this.#decide();
  }

  /** Puts jobs back at the front, keeping their order. */
  requeue(jobs: readonly Job[]): void {
    for (const job of jobs.toReversed()) this.queue.unshift(job);
    this.#decide();
  }

  /** Wants one ready worker, even with nothing to do, until there is one or the pool gives up. */
  awaitWorker(): void {
    this.isWorkerAwaited = this.roster.count.ready === 0;
    this.#decide();
  }

  /** A job was turned away because the queue may not hold it. That is demand too, or the pool would never grow. */
  jobRefused(): void {
    this.#hasRefused = true;
    this.#decide();
  }

  /** Workers that are over a lowered load get no job until they are under it. */
  setLoad(load: number): void {
    this.#sizes.load = load;
    this.#decide();
  }

  /** While winding down, workers are kept and started only for jobs. */
  setWindingDown(isWindingDown: boolean): void {
    this.#isWindingDown = isWindingDown;
    this.#decide();
  }

  workerReady(worker: Slot): void {
    if (worker.state !== 'starting') return;
    this.#gate.workerReady();
    this.isWorkerAwaited = false;
    worker.readyAt = worker.idleSince = this.#clock.now();
    this.roster.move(worker, 'ready');
    this.#decide();
  }

  /** Returns the jobs to fail with it, or nothing while there is hope that another worker will take them. */
  startFailed(worker: Slot, wasKilled: boolean): Job[] | undefined {
    const wasWanted = worker.state === 'starting';
    if (wasWanted) this.#gate.startFailed(worker.id, wasKilled, this.#clock.now());
    this.roster.move(worker, 'exited');
    let doomed: Job[] | undefined;
    if (wasWanted && this.roster.count.ready + this.roster.count.starting === 0 && this.#gate.isHopeless) {
      doomed = [];
      for (let job; (job = this.queue.shift());) doomed.push(job);
      this.isWorkerAwaited = false;
    }
    this.#decide();
    return doomed;
  }

  /** One of the worker's jobs no longer takes up room there. */
  jobLeft(worker: Slot): void {
    this.roster.unload(worker);
    if (worker.load === 0) {
      worker.idleSince = this.#clock.now();
      if (worker.state === 'retiring') this.#stopRetired(worker);
    }
    this.#decide();
  }

  setStalled(worker: Slot, isStalled: boolean): void {
    this.roster.setStalled(worker, isStalled);
    this.#decide();
  }

  // A retiring worker leaves the heap at once but keeps its channel: it still owes the jobs already sent.
  workerRetired(worker: Slot): void {
    if (worker.state === 'ready') this.roster.move(worker, 'retiring');
    if (worker.state !== 'retiring') return;
    this.#vacate(worker);
    if (worker.load === 0) this.#stop(worker);
    this.#decide();
  }

  workerExited(worker: Slot, jobsToRequeue: readonly Job[]): void {
    if (worker.state === 'ready') this.#gate.workerDied(worker, this.#clock.now());
    else if (worker.state === 'retiring') this.#vacate(worker);
    this.roster.move(worker, 'exited');
    this.requeue(jobsToRequeue);
  }

  #decide(): void {
    while (this.queue.length > 0 && this.hasRoom) this.#send(this.queue.shift()!);
    if (this.#hasRefused && (this.hasRoom || this.roster.count.starting > 0)) this.#hasRefused = false;
    if (this.roster.count.towardMax < this.#sizes.max) this.#grow();
    if (this.#isWindingDown) this.#stopUnneeded();
    else if (this.roster.count.idle > this.#sizes.idle) this.#shrink();
  }

  #send(job: Job): void {
    const worker = this.roster.loadLeast();
    // Unlike one that asks to retire, it counts toward `max` until its last job ends.
    if (worker.jobs >= worker.jobLimit) this.roster.move(worker, 'retiring');
    this.#decisions.send(worker, job);
  }

  #vacate(worker: Slot): void {
    if (worker.countsTowardMax) this.#gate.workerRetired();
    this.roster.stopCounting(worker);
  }

  #stopRetired(worker: Slot): void {
    this.#vacate(worker);
    this.#stop(worker);
  }

  /** How many workers should be starting. */
  #demand(): number {
    const { load, maxJobs, idle } = this.#sizes;
    const forJobs = this.queue.length === 0 ? 0 : Math.max(1, Math.ceil(this.queue.length / Math.min(load, maxJobs)));
    const forReserve = this.#isWindingDown ? 0 : Math.max(0, idle - this.roster.count.idle);
    const wantsOne = (this.isWorkerAwaited || this.#hasRefused) && !this.#isWindingDown;
    return Math.max(forJobs + forReserve, Number(wantsOne));
  }

  #grow(): void {
    const count = this.roster.count;
    const { max, maxStarts } = this.#sizes;
    while (count.starting < this.#demand() && count.towardMax < max && this.roster.all.size < 2 * max) {
      if (this.#gate.newestId >= maxStarts) return;
      const isUrgent = count.ready === 0 && (this.queue.length > 0 || this.isWorkerAwaited);
      const opensAt = this.#gate.opensAt({ active: count.starting + count.ready, starting: count.starting, isUrgent });
      if (opensAt > this.#clock.now()) return this.#wakeBy(opensAt);
      this.#start();
    }
  }

  #shrink(): void {
    // This runs after most jobs, so it leaves looking at each worker to the wake.
    if (this.roster.count.idle > this.#sizes.maxIdle) this.#stopIdle();
    else this.#wakeBy(this.#clock.now() + this.#sizes.stopMs);
  }

  #stopIdle(): void {
    const { idle, maxIdle, stopMs } = this.#sizes;
    const now = this.#clock.now();
    const longestIdleFirst = this.roster.idle().toSorted((a, b) => a.idleSince - b.idleSince || b.id - a.id);
    for (const worker of longestIdleFirst) {
      if (this.roster.count.idle <= idle) return;
      if (this.roster.count.idle <= maxIdle && now < worker.idleSince + stopMs)
        return this.#wakeBy(worker.idleSince + stopMs);
      this.#stop(worker);
    }
  }

  #stopUnneeded(): void {
    if (this.queue.length > 0) return;
    if (this.roster.count.idle + this.roster.count.starting > 0) {
      for (const worker of this.roster.all) if (worker.isIdle || worker.state === 'starting') this.#stop(worker);
    }
    this.#cancelWake?.();
    this.#wakeAt = Infinity;
  }

  #wakeBy(time: number): void {
    if (time >= this.#wakeAt) return;
    this.#cancelWake?.();
    this.#wakeAt = time;
    this.#cancelWake = this.#clock.after(time - this.#clock.now(), () => {
      this.#wakeAt = Infinity;
      this.#stopIdle();
      this.#decide();
    });
  }

  #start(): void {
    this.#hasRefused = false;
    const id = this.#gate.pass(this.#clock.now());
    this.#decisions.start(this.roster.add(id, jobLimitFor(id, this.#sizes.maxJobs)));
  }

  #stop(worker: Slot): void {
    this.roster.move(worker, 'stopping');
    this.#decisions.stop(worker);
  }
}
