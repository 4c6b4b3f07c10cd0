import { Heap } from 'heap-js';
import { LinkedList, type Linked } from '../support/linked-list.js';

/** Where and when a job may run. */
export interface Placement {
  readonly priority: number;
  /** The hash of its `key`. */
  readonly keyHash: number | undefined;
  readonly worker: number | undefined;
}

export interface Queueable extends Linked {
  /** Rises with each job that is accepted. */
  readonly id: number;
  readonly bytes: number;
  readonly settings: Placement;
  /** The queue that it is in. */
  queue: { remove(job: Queueable): void } | undefined;
}

/** What several queues hold between them. */
export interface Tally {
  jobs: number;
  bytes: number;
}

interface Level<Job extends Queueable> {
  readonly priority: number;
  readonly jobs: LinkedList<Job>;
}

export function goesBefore(a: Queueable, b: Queueable): boolean {
  return a.settings.priority === b.settings.priority ? a.id < b.id : a.settings.priority > b.settings.priority;
}

/** Highest priority first, and within a priority first in, first out. */
export class JobQueue<Job extends Queueable> {
  length = 0;
  readonly #tally: Tally;
  /** Priority 0, which needs no heap. */
  readonly #usual = new LinkedList<Job>();
  /** The other levels that have jobs. The heap also keeps empty ones, since it cannot drop them quickly. */
  readonly #levels = new Map<number, Level<Job>>();
  readonly #heap = new Heap<Level<Job>>((a, b) => b.priority - a.priority);
  #lastPutBack: Job | undefined;

  constructor(tally: Tally) {
    this.#tally = tally;
  }

  get first(): Job | undefined {
    if (this.#levels.size === 0) return this.#usual.first;
    while (this.#heap.peek()!.jobs.length === 0) this.#heap.pop();
    const { priority, jobs } = this.#heap.peek()!;
    return priority > 0 ? jobs.first : (this.#usual.first ?? jobs.first);
  }

  push(job: Job): void {
    this.#enter(job).push(job);
  }

  /** For a job that has come back from a worker. Whenever it comes, it goes ahead of all that were accepted after it. */
  putBack(job: Job): void {
    const jobs = this.#enter(job);
    // Jobs mostly come back in order, so the search starts at the previous one.
    const last = this.#lastPutBack;
    let next = last?.settings.priority === job.settings.priority && last.id < job.id ? last : jobs.first;
    while (next && next.id < job.id) next = next.next;
    jobs.insertBefore(job, next);
    this.#lastPutBack = job;
  }

  remove(job: Job): void {
    if (job === this.#lastPutBack) this.#lastPutBack = undefined;
    job.queue = undefined;
    this.length--;
    this.#tally.jobs--;
    this.#tally.bytes -= job.bytes;
    const { priority } = job.settings;
    if (priority === 0) return this.#usual.remove(job);
    const { jobs } = this.#levels.get(priority)!;
    jobs.remove(job);
    if (jobs.length > 0) return;
    this.#levels.delete(priority);
    if (this.#heap.length > 2 * this.#levels.size) this.#heap.init([...this.#levels.values()]);
  }

  takeAll(): Job[] {
    const jobs = [];
    for (let job; (job = this.first); this.remove(job)) jobs.push(job);
    return jobs;
  }

  #enter(job: Job): LinkedList<Job> {
    job.queue = this;
    this.length++;
    this.#tally.jobs++;
    this.#tally.bytes += job.bytes;
    const { priority } = job.settings;
    if (priority === 0) return this.#usual;
    let level = this.#levels.get(priority);
    if (!level) {
      this.#levels.set(priority, (level = { priority, jobs: new LinkedList() }));
      this.#heap.push(level);
    }
    return level.jobs;
  }
}
