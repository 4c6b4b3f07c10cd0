// The part of the scheduler that holds waiting jobs, and decides which worker gets each.
import type Denque from 'denque';
import { goesBefore, JobQueue, type Placement, type Queueable, type QueueTotals } from './job-queue.js';
import type { WorkerRecord, WorkerRegistry } from './worker-registry.js';

/** Jobs that must run in a particular worker wait in a queue for that worker, so that they block no other job. */
type WorkerQueues<Job extends Queueable> = Map<WorkerRecord, JobQueue<Job>>;

/** An action for the scheduler's owner to carry out. The scheduler's own state already reflects the action. */
export type Decision<Job> =
  | Send<Job>
  /** The job's `worker` option names a worker that no longer takes jobs. */
  | { kind: 'reject'; worker: undefined; job: Job }
  /** `stop` is only issued for a worker that has no jobs left. */
  | { kind: 'start' | 'retire' | 'stop'; worker: WorkerRecord; job: undefined };

type Send<Job> = { kind: 'send'; worker: WorkerRecord; job: Job };

export class Dispatcher<Job extends Queueable> {
  readonly waiting: QueueTotals = { jobs: 0, bytes: 0 };
  /** Jobs that any worker may run. Jobs with a `key` also pass through here first, which keeps them in order. */
  readonly queue = new JobQueue<Job>(this.waiting);
  /** The most jobs that one worker may have at a time. */
  load: number;
  readonly #workers: WorkerRegistry;
  /** Shared with the scheduler. The dispatcher adds its `reject` decisions here. */
  readonly #decisions: Denque<Decision<Job>>;
  readonly #byId: WorkerQueues<Job> = new Map();
  readonly #byKey: WorkerQueues<Job> = new Map();
  readonly #keyOwners = new Map<number | undefined, WorkerRecord>();

  constructor(workers: WorkerRegistry, load: number, decisions: Denque<Decision<Job>>) {
    this.#workers = workers;
    this.load = load;
    this.#decisions = decisions;
  }

  get hasRoom(): boolean {
    return this.#leastLoadedWithRoom() !== undefined;
  }

  /** Whether a job with this placement would be sent at once instead of waiting. */
  hasRoomFor(placement: Placement): boolean {
    const chosen = this.#chosenBy(placement);
    return chosen ? this.#hasRoomIn(chosen) : this.hasRoom;
  }

  /**
   * Whether any waiting job names this worker in its `worker` option, and the worker may still run such a job.
   */
  hasJobsById(worker: WorkerRecord): boolean {
    const mayRunThem = worker.isDismissed ? worker.jobs < worker.jobLimit : worker.isLive;
    return mayRunThem && (this.#byId.get(worker)?.length ?? 0) > 0;
  }

  /** Whether any job is waiting for this particular worker, because of its `worker` or `key` option. */
  hasJobsFor(worker: WorkerRecord): boolean {
    return [this.#byId, this.#byKey].some((queues) => queues.get(worker)?.first);
  }

  add(job: Job): void {
    if (job.settings.worker === undefined) return this.queue.push(job);
    const worker = this.#workers.find(job.settings.worker);
    if (worker?.isLive) this.#queueIn(this.#byId, worker).push(job);
    else this.#reject(job);
  }

  /** Requeues jobs. Each returns to its original position, ahead of jobs of equal priority that were accepted later. */
  putBack(jobs: readonly Job[]): void {
    for (const job of jobs) {
      const { worker } = job.settings;
      const chosen = this.#chosenBy(job.settings);
      if (chosen) this.#queueIn(worker === undefined ? this.#byKey : this.#byId, chosen).putBack(job);
      else if (worker === undefined) this.queue.putBack(job);
      else this.#reject(job);
    }
  }

  takeAll(): Job[] {
    return [this.queue, ...this.#byId.values(), ...this.#byKey.values()].flatMap((queue) => queue.takeAll());
  }

  /**
   * Call this when the worker has no jobs and will get no more. Its keys become free for other workers only at this
   * point, so that jobs with the same key never run in two workers at once.
   */
  release(worker: WorkerRecord): void {
    for (const keyHash of worker.keyHashes.splice(0)) this.#keyOwners.delete(keyHash);
    this.putBack(this.#byKey.get(worker)?.takeAll() ?? []);
    for (const job of this.#byId.get(worker)?.takeAll() ?? []) this.#reject(job);
    this.#byKey.delete(worker);
    this.#byId.delete(worker);
  }

  /** Removes and returns the first waiting job that can be sent now, together with the worker to send it to. */
  nextSend(): Send<Job> | undefined {
    while (this.waiting.jobs > 0) {
      const worker = this.#leastLoadedWithRoom();
      const job = worker && this.queue.first;
      const pinned = this.waiting.jobs > this.queue.length ? this.#takePinnedBefore(job) : undefined;
      if (pinned || !job) return pinned;
      this.queue.remove(job);
      if (job.settings.keyHash === undefined) return { kind: 'send', worker, job };
      this.#queueIn(this.#byKey, this.#ownerOf(job.settings.keyHash, worker)).push(job);
    }
    return undefined;
  }

  #leastLoadedWithRoom(): WorkerRecord | undefined {
    const worker = this.#workers.leastLoaded;
    return worker && worker.load < this.load ? worker : undefined;
  }

  #reject(job: Job): void {
    this.#decisions.push({ kind: 'reject', worker: undefined, job });
  }

  #chosenBy({ worker, keyHash }: Placement): WorkerRecord | undefined {
    return worker === undefined ? this.#keyOwners.get(keyHash) : this.#workers.find(worker);
  }

  #hasRoomIn(worker: WorkerRecord): boolean {
    return worker.takesJobs && worker.load < this.load;
  }

  /** Takes the first sendable job that waits for a particular worker, unless `rival` from the main queue is ahead. */
  #takePinnedBefore(rival: Job | undefined): Send<Job> | undefined {
    let best: Send<Job> | undefined;
    let queueOfBest: JobQueue<Job> | undefined;
    for (const queues of [this.#byId, this.#byKey]) {
      for (const [worker, queue] of queues) {
        const job = queue.first;
        if (!job) queues.delete(worker);
        if (!job || !this.#maySend(worker, queues)) continue;
        const other = best?.job ?? rival;
        if (other && !goesBefore(job, other)) continue;
        best = { kind: 'send', worker, job };
        queueOfBest = queue;
      }
    }
    if (best && queueOfBest) queueOfBest.remove(best.job);
    return best;
  }

  #maySend(worker: WorkerRecord, queues: WorkerQueues<Job>): boolean {
    if (worker.state !== 'retiring' || queues !== this.#byId) return this.#hasRoomIn(worker);
    return this.hasJobsById(worker) && !worker.isStalled && worker.load < this.load;
  }

  /**
   * The worker that owns the key. A new key goes to the least loaded worker, and among equals to the one with the
   * fewest keys. Without that tie-break, sequential calls would assign every key to the first worker.
   */
  #ownerOf(keyHash: number, leastLoaded: WorkerRecord): WorkerRecord {
    let owner = this.#keyOwners.get(keyHash);
    if (owner) return owner;
    owner = leastLoaded;
    for (const other of this.#workers.all) {
      if (other.takesJobs && other.load === owner.load && other.keyHashes.length < owner.keyHashes.length)
        owner = other;
    }
    owner.keyHashes.push(keyHash);
    this.#keyOwners.set(keyHash, owner);
    return owner;
  }

  #queueIn(queues: WorkerQueues<Job>, worker: WorkerRecord): JobQueue<Job> {
    const queue = queues.get(worker) ?? new JobQueue<Job>(this.waiting);
    queues.set(worker, queue);
    return queue;
  }
}
