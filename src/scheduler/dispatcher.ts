// The part of the scheduler that holds waiting jobs, and decides which worker gets each.
import type Denque from 'denque';
import { goesBefore, JobQueue, type Placement, type Queueable, type Tally } from './job-queue.js';
import type { WorkerRecord, WorkerRegistry } from './worker-registry.js';

/** Jobs that wait for one worker stand aside, so that they block no other. */
type Lanes<Job extends Queueable> = Map<WorkerRecord, JobQueue<Job>>;

/** Something that the scheduler wants done. Its own records already show it as done. */
export type Decision<Job> =
  | Send<Job>
  /** The job names a worker that takes no more jobs. */
  | { kind: 'reject'; worker: undefined; job: Job }
  /** A worker that is to stop has no job left. */
  | { kind: 'start' | 'retire' | 'stop'; worker: WorkerRecord; job: undefined };

type Send<Job> = { kind: 'send'; worker: WorkerRecord; job: Job };

export class Dispatcher<Job extends Queueable> {
  readonly waiting: Tally = { jobs: 0, bytes: 0 };
  /** For any worker. A job with a key passes through here too, which keeps the jobs of one key in order. */
  readonly queue = new JobQueue<Job>(this.waiting);
  /** A worker with this many jobs, or more, gets no other. */
  load: number;
  readonly #workers: WorkerRegistry;
  /** The scheduler's own list, to which rejections are added. */
  readonly #decisions: Denque<Decision<Job>>;
  readonly #byId: Lanes<Job> = new Map();
  readonly #byKey: Lanes<Job> = new Map();
  readonly #keyOwners = new Map<number | undefined, WorkerRecord>();

  constructor(workers: WorkerRegistry, load: number, decisions: Denque<Decision<Job>>) {
    this.#workers = workers;
    this.load = load;
    this.#decisions = decisions;
  }

  get hasRoom(): boolean {
    return (this.#workers.least?.load ?? Infinity) < this.load;
  }

  /** Whether such a job would be sent at once. */
  hasRoomFor(placement: Placement): boolean {
    const chosen = this.#chosenBy(placement);
    return chosen ? this.#hasRoomIn(chosen) : this.hasRoom;
  }

  /** Whether jobs wait that name this worker, and that it is still to run. */
  owesJobs(worker: WorkerRecord): boolean {
    const mayRunThem = worker.isDismissed ? worker.jobs < worker.jobLimit : worker.isLive;
    return mayRunThem && (this.#byId.get(worker)?.length ?? 0) > 0;
  }

  /** Whether jobs wait for this worker, by its id or by their key. */
  hasJobsFor(worker: WorkerRecord): boolean {
    return [this.#byId, this.#byKey].some((lanes) => lanes.get(worker)?.first);
  }

  add(job: Job): void {
    if (job.settings.worker === undefined) return this.queue.push(job);
    const worker = this.#workers.find(job.settings.worker);
    if (worker?.isLive) this.#laneIn(this.#byId, worker).push(job);
    else this.#reject(job);
  }

  /** Each gets the place that it had, ahead of later jobs. */
  putBack(jobs: readonly Job[]): void {
    for (const job of jobs) {
      const { worker } = job.settings;
      const chosen = this.#chosenBy(job.settings);
      if (chosen) this.#laneIn(worker === undefined ? this.#byKey : this.#byId, chosen).putBack(job);
      else if (worker === undefined) this.queue.putBack(job);
      else this.#reject(job);
    }
  }

  takeAll(): Job[] {
    return [this.queue, ...this.#byId.values(), ...this.#byKey.values()].flatMap((queue) => queue.takeAll());
  }

  /** The worker has no job and will get none. Only now do its keys move, so that a key is never in two workers at once. */
  release(worker: WorkerRecord): void {
    for (const keyHash of worker.keyHashes.splice(0)) this.#keyOwners.delete(keyHash);
    this.putBack(this.#byKey.get(worker)?.takeAll() ?? []);
    for (const job of this.#byId.get(worker)?.takeAll() ?? []) this.#reject(job);
    this.#byKey.delete(worker);
    this.#byId.delete(worker);
  }

  /** Takes the job that is first among those for which a worker has room. */
  nextSend(): Send<Job> | undefined {
    while (this.waiting.jobs > 0) {
      const job = this.hasRoom ? this.queue.first : undefined;
      const pinned = this.waiting.jobs > this.queue.length ? this.#takePinnedBefore(job) : undefined;
      if (pinned || !job) return pinned;
      this.queue.remove(job);
      if (job.settings.keyHash === undefined) return { kind: 'send', worker: this.#workers.least!, job };
      this.#laneIn(this.#byKey, this.#ownerOf(job.settings.keyHash)).push(job);
    }
    return undefined;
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

  #takePinnedBefore(rival: Job | undefined): Send<Job> | undefined {
    let best: Send<Job> | undefined;
    for (const lanes of [this.#byId, this.#byKey]) {
      for (const [worker, { first: job }] of lanes) {
        if (!job) lanes.delete(worker);
        if (!job || !this.#maySend(worker, lanes)) continue;
        const other = best?.job ?? rival;
        if (!other || goesBefore(job, other)) best = { kind: 'send', worker, job };
      }
    }
    best?.job.queue!.remove(best.job);
    return best;
  }

  #maySend(worker: WorkerRecord, lanes: Lanes<Job>): boolean {
    if (worker.state !== 'retiring' || lanes !== this.#byId) return this.#hasRoomIn(worker);
    return this.owesJobs(worker) && !worker.isStalled && worker.load < this.load;
  }

  /** Of equally loaded workers, a new key goes to the one with the fewest, or calls one by one would give all to the first. */
  #ownerOf(keyHash: number): WorkerRecord {
    let owner = this.#keyOwners.get(keyHash);
    if (owner) return owner;
    owner = this.#workers.least!;
    for (const other of this.#workers.all) {
      if (other.takesJobs && other.load === owner.load && other.keyHashes.length < owner.keyHashes.length)
        owner = other;
    }
    owner.keyHashes.push(keyHash);
    this.#keyOwners.set(keyHash, owner);
    return owner;
  }

  #laneIn(lanes: Lanes<Job>, worker: WorkerRecord): JobQueue<Job> {
    if (!lanes.has(worker)) lanes.set(worker, new JobQueue(this.waiting));
    return lanes.get(worker)!;
  }
}
