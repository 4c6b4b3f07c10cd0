// Decides when workers start and stop, and which worker gets each job. It does no I/O and makes no callbacks. Its owner
// reports each event through a method, and then calls `next()` until there are no more decisions.
import Denque from 'denque';
import type { Clock } from '../../worker-runtime/shared/clock.js';
import { Dispatcher, type Decision } from './dispatcher.js';
import type { Queueable } from './job-queue.js';
import { jobLimitFor, resized, type Sizes } from './sizes.js';
import { StartThrottle } from './start-throttle.js';
import { WorkerRegistry, type WorkerRecord } from './worker-registry.js';

export class Scheduler<Job extends Queueable> {
  /**
   * `max` limits the workers whose `countsTowardMax` is true. Together with the others, which are retiring or stopping,
   * there are at most 2 × `max`.
   */
  readonly workers = new WorkerRegistry();
  readonly jobs: Dispatcher<Job>;
  sizes: Sizes;
  /** The time at which the owner must call `wake()`. Infinity if there is none. */
  wakeAt = Infinity;
  /** True from `awaitWorker()` until a worker is ready or the pool gives up starting one. */
  isWorkerAwaited = false;
  readonly #clock: Pick<Clock, 'now'>;
  readonly #throttle: StartThrottle;
  /** Decisions that `next()` has not returned yet. */
  readonly #decisions = new Denque<Decision<Job>>();
  #isWindingDown = false;
  /** Whether a worker should start even though no job waits. */
  #wantsWorker = false;
  /** Finding the longest-idle worker is too slow to do after every job, so the search is deferred to `wake()`. */
  #idleCheck: 'unneeded' | 'planned' | 'due' = 'unneeded';

  constructor(sizes: Sizes, clock: Pick<Clock, 'now'>) {
    this.sizes = sizes;
    this.jobs = new Dispatcher(this.workers, sizes.load, this.#decisions);
    this.#clock = clock;
    this.#throttle = new StartThrottle(sizes.startMs);
  }

  get newestWorkerId(): number {
    return this.#throttle.newestId;
  }

  /** True if no worker exists and no more may be started, which happens only for `rpc()`. */
  get isExhausted(): boolean {
    return this.workers.all.size === 0 && this.newestWorkerId >= this.sizes.maxStarts;
  }

  /** Returns the next decision. Each is computed on demand, so it reflects the effects of the previous decision. */
  next(): Decision<Job> | undefined {
    if (!this.#decisions.isEmpty()) return this.#decisions.shift();
    const send = this.jobs.nextSend();
    if (!send) return this.#stopRetired() ?? this.#grow() ?? this.#shrink() ?? this.#decisions.shift();
    const { worker } = send;
    this.workers.load(worker);
    // A worker that reaches `maxJobs` counts toward `max` until its last job ends, unlike one that calls `retire()`.
    if (worker.jobs >= worker.jobLimit && worker.state === 'ready') this.#retire(worker);
    return send;
  }

  wake(): void {
    this.wakeAt = Infinity;
    this.#idleCheck = 'due';
  }

  /** Starts the initial workers. */
  open(): void {
    while (this.workers.count.towardMax < this.sizes.idle) this.#decisions.push(this.#start());
  }

  /** Requests one ready worker even if no job is waiting, until a worker is ready or the pool gives up. */
  awaitWorker(): void {
    this.isWorkerAwaited = this.workers.count.ready === 0;
  }

  /** A job refused by a full queue counts as demand for a worker. Otherwise `maxQueue: 0` would prevent growth. */
  jobRefused(): void {
    this.#wantsWorker = true;
  }

  /** While the pool is winding down (closing or suspending), workers are kept or started only for accepted jobs. */
  setWindingDown(isWindingDown: boolean): void {
    this.#isWindingDown = isWindingDown;
  }

  resize(max: number, idle: number): void {
    this.sizes = resized(this.sizes, max, idle);
    this.#dismissOverMax();
  }

  /** Registers the new workers of a reload. They take no jobs and do not count toward `max` until `cutOver`. */
  addStandbys(wanted = this.workers.live().length): WorkerRecord[] {
    const count = Math.max(1, Math.min(wanted, 2 * this.sizes.max - this.workers.all.size));
    return Array.from({ length: count }, () => {
      const worker = this.#add(++this.#throttle.newestId);
      this.workers.move(worker, 'standby');
      this.workers.setCounted(worker, false);
      return worker;
    });
  }

  /** Puts the standbys, which must all be ready, in the place of other workers: by default, of all. */
  cutOver(standbys: readonly WorkerRecord[], replaced: Iterable<WorkerRecord> = this.workers.all): void {
    for (const worker of replaced) if (worker.state !== 'standby') this.#dismiss(worker);
    for (const worker of standbys) {
      this.workers.setCounted(worker, true);
      this.#markReady(worker);
    }
    this.#dismissOverMax();
  }

  dropStandby(worker: WorkerRecord): void {
    if (worker.state === 'standby') this.#decisions.push(this.#stop(worker));
  }

  workerReady(worker: WorkerRecord): void {
    if (worker.state === 'starting') this.#markReady(worker);
  }

  /** If no other worker can be expected to run the queued jobs, removes them and returns them to be rejected. */
  startFailed(worker: WorkerRecord, wasKilled: boolean): Job[] | undefined {
    const wasWanted = worker.state === 'starting';
    if (wasWanted) this.#throttle.startFailed(worker.id, wasKilled, this.#clock.now());
    this.workerExited(worker, []);
    const { ready, starting } = this.workers.count;
    if (!wasWanted || ready + starting > 0 || !this.#throttle.shouldGiveUp) return undefined;
    this.isWorkerAwaited = false;
    return this.jobs.queue.takeAll();
  }

  /** Frees one unit of the worker's load, because one of its jobs has ended or was skipped. */
  jobLeft(worker: WorkerRecord, time = this.#clock.now()): void {
    this.workers.unload(worker);
    if (worker.load === 0) worker.idleSince = time;
  }

  /** The worker has asked to retire. It gets no new jobs, but still runs the jobs that were already sent to it. */
  workerRetired(worker: WorkerRecord): void {
    if (worker.state === 'ready') this.#retire(worker);
    if (worker.state !== 'retiring') return;
    worker.isDismissed = false;
    this.#allowReplacement(worker);
  }

  workerExited(worker: WorkerRecord, jobsToRequeue: readonly Job[]): void {
    if (worker.state === 'ready') this.#throttle.workerDied(worker, this.#clock.now());
    else if (worker.state === 'retiring') this.#allowReplacement(worker);
    this.workers.move(worker, 'exited');
    this.jobs.release(worker);
    this.jobs.putBack(jobsToRequeue);
  }

  #markReady(worker: WorkerRecord): void {
    this.#throttle.workerReady();
    this.isWorkerAwaited = false;
    worker.readyAt = worker.idleSince = this.#clock.now();
    this.workers.move(worker, 'ready');
  }

  #retire(worker: WorkerRecord): void {
    this.workers.move(worker, 'retiring');
    this.#decisions.push({ kind: 'retire', worker, job: undefined });
  }

  #dismiss(worker: WorkerRecord): void {
    this.workers.setCounted(worker, false);
    if (worker.state === 'starting') this.#decisions.push(this.#stop(worker));
    if (worker.state !== 'ready') return;
    worker.isDismissed = true;
    this.#retire(worker);
  }

  #dismissOverMax(): void {
    const leastUsefulFirst = this.workers.live().toSorted((a, b) => a.load - b.load || b.id - a.id);
    for (const worker of leastUsefulFirst.slice(0, -this.sizes.max)) this.#dismiss(worker);
  }

  #allowReplacement(worker: WorkerRecord): void {
    if (!worker.countsTowardMax) return;
    this.#throttle.workerRetired();
    this.workers.setCounted(worker, false);
    // Recycling must not leave the pool without a worker.
    this.#wantsWorker ||= this.workers.count.ready === 0 && this.sizes.maxIdle > 0;
  }

  #stopRetired(): Decision<Job> | undefined {
    if (this.workers.retiring.size === 0) return undefined;
    const finished = [...this.workers.retiring].find((worker) => worker.load === 0 && !this.jobs.hasJobsById(worker));
    if (finished) this.#allowReplacement(finished);
    return finished && this.#stop(finished);
  }

  #grow(): Decision<Job> | undefined {
    const { count, all } = this.workers;
    const { max, maxStarts } = this.sizes;
    if (this.#wantsWorker && (this.jobs.hasRoom || count.starting > 0)) this.#wantsWorker = false;
    if (all.size >= 2 * max || this.newestWorkerId >= maxStarts) return undefined;
    if (count.towardMax >= max && !this.#dismissStuck()) return undefined;
    if (count.starting >= this.#wantedStarts()) return undefined;
    const isUrgent = count.ready === 0 && (this.jobs.queue.length > 0 || this.isWorkerAwaited);
    const startAt = this.#throttle.nextStartAt(count, isUrgent);
    return startAt > this.#clock.now() ? this.#wakeBy(startAt) : this.#start();
  }

  /** Frees the place of a stuck worker, if queued jobs need it. Returns whether it did. */
  #dismissStuck(): boolean {
    const { count, stuck } = this.workers;
    if (stuck.size === 0 || this.jobs.queue.length === 0 || count.starting >= this.#wantedStarts()) return false;
    const worker = [...stuck].find(({ countsTowardMax }) => countsTowardMax);
    if (!worker) return false;
    this.#allowReplacement(worker);
    this.#dismiss(worker);
    return count.towardMax < this.sizes.max;
  }

  /** How many workers should be starting at this moment. */
  #wantedStarts(): number {
    const { maxJobs, idle } = this.sizes;
    const { load, queue } = this.jobs;
    const forJobs = queue.length === 0 ? 0 : Math.max(1, Math.ceil(queue.length / Math.min(load, maxJobs)));
    if (this.#isWindingDown) return forJobs;
    const forReserve = Math.max(0, idle - this.workers.count.idle);
    return Math.max(forJobs + forReserve, Number(this.isWorkerAwaited || this.#wantsWorker));
  }

  #shrink(): Decision<Job> | undefined {
    if (this.#isWindingDown) return this.#stopUnneeded();
    const { idle, maxIdle, stopMs } = this.sizes;
    const idleCount = this.workers.count.idle;
    if (idleCount <= idle && this.#idleCheck === 'due') this.#idleCheck = 'unneeded';
    if (idleCount <= idle || (idleCount <= maxIdle && this.#idleCheck === 'planned')) return undefined;
    const now = this.#clock.now();
    const longestIdle = idleCount > maxIdle || this.#idleCheck === 'due' ? this.workers.longestIdle() : undefined;
    const stopAt = (longestIdle?.idleSince ?? now) + stopMs;
    const mustStop = longestIdle && (idleCount > maxIdle || stopAt <= now);
    this.#idleCheck = mustStop ? 'due' : 'planned';
    return mustStop ? this.#stop(longestIdle) : this.#wakeBy(stopAt);
  }

  #stopUnneeded(): Decision<Job> | undefined {
    if (this.jobs.queue.length > 0) return undefined;
    this.wakeAt = Infinity;
    this.#idleCheck = 'unneeded';
    const { count, all } = this.workers;
    if (count.idle + count.starting === 0) return undefined;
    const unneeded = [...all].find((one) => one.isIdle || (one.state === 'starting' && !this.jobs.hasJobsById(one)));
    return unneeded && this.#stop(unneeded);
  }

  #wakeBy(time: number): undefined {
    this.wakeAt = Math.min(this.wakeAt, time);
  }

  #add(id: number): WorkerRecord {
    return this.workers.add(id, jobLimitFor(id, this.sizes.maxJobs));
  }

  #start(): Decision<Job> {
    this.#wantsWorker = false;
    return { kind: 'start', worker: this.#add(this.#throttle.recordStart(this.#clock.now())), job: undefined };
  }

  #stop(worker: WorkerRecord): Decision<Job> {
    this.workers.move(worker, 'stopping');
    this.jobs.release(worker);
    return { kind: 'stop', worker, job: undefined };
  }
}
