// Decides when workers start and stop, and which gets each job. It does no I/O: it is told what happened, reads a
// clock, and hands its decisions on.
import type { Clock } from '../../worker-runtime/shared/clock.js';
import { Alarm } from './alarm.js';
import { Dispatcher, type DispatchListener } from './dispatcher.js';
import type { Queueable } from './job-queue.js';
import { WorkerRegistry, type WorkerRecord } from './worker-registry.js';
import { Shrinker } from './shrinker.js';
import { jobLimitFor, resized, type Sizes } from './sizes.js';
import { StartThrottle } from './start-throttle.js';

/** None of these may call back into the scheduler before it returns. */
export interface Decisions<Job> extends Pick<DispatchListener<Job>, 'gone'> {
  /** Returns true if the worker is to get no other job until `setStalled` says so. */
  send(worker: WorkerRecord, job: Job): boolean;
  start(worker: WorkerRecord): void;
  retire(worker: WorkerRecord): void;
  /** Only for a worker without load. */
  stop(worker: WorkerRecord): void;
  /** Comes last, whenever the queue may have changed. */
  decided(): void;
}

export class Scheduler<Job extends Queueable> {
  /** At most `max` workers count toward it, and there are at most `2 * max` in all. */
  readonly workers = new WorkerRegistry();
  readonly jobs: Dispatcher<Job>;
  sizes: Sizes;
  readonly #clock: Clock;
  readonly #decisions: Decisions<Job>;
  readonly #gate: StartThrottle;
  readonly #alarm: Alarm;
  readonly #shrinker: Shrinker<Job>;
  #isWindingDown = false;
  /** A worker should start even though no job waits. */
  #wantsOne = false;
  /** See `awaitWorker`. */
  isWorkerAwaited = false;

  constructor(sizes: Sizes, clock: Clock, decisions: Decisions<Job>) {
    this.sizes = sizes;
    this.jobs = new Dispatcher<Job>(this.workers, sizes.load, {
      send: (worker, job) => this.#send(worker, job),
      gone: (job) => decisions.gone(job),
    });
    this.#clock = clock;
    this.#decisions = decisions;
    this.#gate = new StartThrottle(sizes.startMs);
    this.#alarm = new Alarm(clock, () => {
      this.#shrinker.stopIdle(this.sizes);
      this.#decide();
    });
    this.#shrinker = new Shrinker(this.workers, this.jobs, clock, this.#alarm, (worker) => this.#stop(worker));
  }

  get newestWorkerId(): number {
    return this.#gate.newestId;
  }

  /** Whether there is no worker, and never will be another. */
  get isExhausted(): boolean {
    return this.workers.all.size === 0 && this.#gate.newestId >= this.sizes.maxStarts;
  }

  /** Starts the initial workers. */
  open(): void {
    while (this.workers.count.towardMax < this.sizes.idle) this.#start();
  }

  submit(job: Job): void {
    this.jobs.add(job);
    this.#decide();
  }

  withdraw(jobs: readonly Job[]): void {
    for (const job of jobs) job.queue!.remove(job);
    this.#decide();
  }

  requeue(jobs: readonly Job[]): void {
    this.jobs.putBack(jobs);
    this.#decide();
  }

  /** Wants one ready worker, even with nothing to do, until there is one or the pool gives up. */
  awaitWorker(): void {
    this.isWorkerAwaited = this.workers.count.ready === 0;
    this.#decide();
  }

  /** A job was turned away because the queue may not hold it. That is demand too, or the pool would never grow. */
  jobRefused(): void {
    this.#wantsOne = true;
    this.#adjustSize();
  }

  /** Workers that are over a lowered load get no job until they are under it. */
  setLoad(load: number): void {
    this.jobs.load = load;
    this.#decide();
  }

  /** While winding down, workers are kept and started only for jobs. */
  setWindingDown(isWindingDown: boolean): void {
    this.#isWindingDown = isWindingDown;
    this.#decide();
  }

  resize(max: number, idle: number): void {
    this.sizes = resized(this.sizes, max, idle);
    this.#trim();
  }

  /** Records for a reload's workers, one for each live worker. They take no job and do not count until `cutOver`. */
  addStandbys(): WorkerRecord[] {
    const count = Math.max(1, Math.min(this.workers.live().length, 2 * this.sizes.max - this.workers.all.size));
    return Array.from({ length: count }, () => {
      const worker = this.#add(++this.#gate.newestId);
      this.workers.move(worker, 'standby');
      this.workers.setCounted(worker, false);
      return worker;
    });
  }

  /** The standbys, which are all ready, take the place of every other worker. */
  cutOver(standbys: readonly WorkerRecord[]): void {
    for (const worker of this.workers.all) if (worker.state !== 'standby') this.#dismiss(worker);
    for (const worker of standbys) {
      this.workers.setCounted(worker, true);
      this.#admit(worker);
    }
    this.#trim();
  }

  dropStandby(worker: WorkerRecord): void {
    if (worker.state === 'standby') this.#stop(worker);
  }

  workerReady(worker: WorkerRecord): void {
    if (worker.state !== 'starting') return;
    this.#admit(worker);
    this.#decide();
  }

  /** Returns the jobs to fail with it, or nothing while there is hope that another worker will take them. */
  startFailed(worker: WorkerRecord, wasKilled: boolean): Job[] | undefined {
    const wasWanted = worker.state === 'starting';
    if (wasWanted) this.#gate.startFailed(worker.id, wasKilled, this.#clock.now());
    this.#remove(worker);
    let doomed: Job[] | undefined;
    if (wasWanted && this.workers.count.ready + this.workers.count.starting === 0 && this.#gate.isHopeless) {
      doomed = this.jobs.queue.takeAll();
      this.isWorkerAwaited = false;
    }
    this.#decide();
    return doomed;
  }

  /** One of the worker's jobs no longer takes up room there. */
  jobLeft(worker: WorkerRecord): void {
    this.workers.unload(worker);
    if (worker.load === 0) worker.idleSince = this.#clock.now();
    this.#decide();
  }

  setStalled(worker: WorkerRecord, isStalled: boolean): void {
    this.workers.setStalled(worker, isStalled);
    this.#decide();
  }

  // A retiring worker leaves the heap at once but keeps its channel: it still owes the jobs already sent.
  workerRetired(worker: WorkerRecord): void {
    if (worker.state === 'ready') this.#retire(worker);
    if (worker.state !== 'retiring') return;
    worker.isDismissed = false;
    this.#vacate(worker);
    this.#decide();
  }

  workerExited(worker: WorkerRecord, jobsToRequeue: readonly Job[]): void {
    if (worker.state === 'ready') this.#gate.workerDied(worker, this.#clock.now());
    else if (worker.state === 'retiring') this.#vacate(worker);
    this.#remove(worker);
    this.requeue(jobsToRequeue);
  }

  #decide(): void {
    this.jobs.dispatch();
    if (this.workers.retiring.size > 0) this.#stopRetired();
    this.#adjustSize();
    this.#decisions.decided();
  }

  #adjustSize(): void {
    if (this.#wantsOne && (this.jobs.hasRoom || this.workers.count.starting > 0)) this.#wantsOne = false;
    if (this.workers.count.towardMax < this.sizes.max) this.#grow();
    if (this.#isWindingDown) this.#shrinker.stopUnneeded();
    else if (this.workers.count.idle > this.sizes.idle) this.#shrinker.noteSurplus(this.sizes);
  }

  #send(worker: WorkerRecord, job: Job): void {
    this.workers.load(worker);
    // Unlike one that asks to retire, it counts toward `max` until its last job ends.
    if (worker.jobs >= worker.jobLimit && worker.state === 'ready') this.#retire(worker);
    if (this.#decisions.send(worker, job)) this.workers.setStalled(worker, true);
  }

  #admit(worker: WorkerRecord): void {
    this.#gate.workerReady();
    this.isWorkerAwaited = false;
    worker.readyAt = worker.idleSince = this.#clock.now();
    this.workers.move(worker, 'ready');
  }

  #retire(worker: WorkerRecord): void {
    this.workers.move(worker, 'retiring');
    this.#decisions.retire(worker);
  }

  #dismiss(worker: WorkerRecord): void {
    this.workers.setCounted(worker, false);
    if (worker.state === 'starting') this.#stop(worker);
    if (worker.state !== 'ready') return;
    worker.isDismissed = true;
    this.#retire(worker);
  }

  #trim(): void {
    const leastUsefulFirst = this.workers.live().toSorted((a, b) => a.load - b.load || b.id - a.id);
    for (const worker of leastUsefulFirst.slice(0, -this.sizes.max)) this.#dismiss(worker);
    this.#decide();
  }

  #vacate(worker: WorkerRecord): void {
    if (!worker.countsTowardMax) return;
    this.#gate.workerRetired();
    this.workers.setCounted(worker, false);
    // Recycling never leaves the pool without a worker.
    this.#wantsOne ||= this.workers.count.ready === 0 && this.sizes.maxIdle > 0;
  }

  #stopRetired(): void {
    for (const worker of this.workers.retiring) {
      if (worker.load > 0 || this.jobs.owesJobs(worker)) continue;
      this.#vacate(worker);
      this.#stop(worker);
      this.jobs.dispatch();
    }
  }

  /** How many workers should be starting. */
  #demand(): number {
    const { maxJobs, idle } = this.sizes;
    const { load, queue } = this.jobs;
    const forJobs = queue.length === 0 ? 0 : Math.max(1, Math.ceil(queue.length / Math.min(load, maxJobs)));
    const forReserve = this.#isWindingDown ? 0 : Math.max(0, idle - this.workers.count.idle);
    const wantsOne = (this.isWorkerAwaited || this.#wantsOne) && !this.#isWindingDown;
    return Math.max(forJobs + forReserve, Number(wantsOne));
  }

  #grow(): void {
    const count = this.workers.count;
    const { max, maxStarts } = this.sizes;
    while (count.starting < this.#demand() && count.towardMax < max && this.workers.all.size < 2 * max) {
      if (this.#gate.newestId >= maxStarts) return;
      const isUrgent = count.ready === 0 && (this.jobs.queue.length > 0 || this.isWorkerAwaited);
      const opensAt = this.#gate.opensAt({ active: count.starting + count.ready, starting: count.starting, isUrgent });
      if (opensAt > this.#clock.now()) return this.#alarm.ringBy(opensAt);
      this.#start();
    }
  }

  #add(id: number): WorkerRecord {
    return this.workers.add(id, jobLimitFor(id, this.sizes.maxJobs));
  }

  #start(): void {
    this.#wantsOne = false;
    this.#decisions.start(this.#add(this.#gate.pass(this.#clock.now())));
  }

  #stop(worker: WorkerRecord): void {
    this.workers.move(worker, 'stopping');
    this.jobs.release(worker);
    this.#decisions.stop(worker);
  }

  #remove(worker: WorkerRecord): void {
    this.workers.move(worker, 'exited');
    this.jobs.release(worker);
  }
}
