import { defined } from '../support/errors.js';
import { createHeap } from '../support/heap.js';
import { LinkedList, type Linked } from '../support/linked-list.js';

/** Where and when a job may run. */
export interface Placement {
  readonly priority: number;
  /** The hash of the job's `key` option. */
  readonly keyHash: number | undefined;
  readonly worker: number | undefined;
}

export interface Queueable extends Linked {
  /** Increases in the order in which jobs are accepted. */
  readonly id: number;
  readonly bytes: number;
  readonly settings: Placement;
  /** The queue that currently holds the job, if any. */
  queue: { remove(job: Queueable): void } | undefined;
}

/** The total number and size of the jobs in several queues, which all update the same object. */
export interface QueueTotals {
  jobs: number;
  bytes: number;
}

/** The jobs of one priority. */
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
  readonly #totals: QueueTotals;
  /** Jobs with the default priority, 0. They bypass the heap. */
  readonly #defaultLevel = new LinkedList<Job>();
  /** The non-empty levels of all other priorities. The heap may also hold empty levels, since removal is slow. */
  readonly #levels = new Map<number, Level<Job>>();
  readonly #heap = createHeap<Level<Job>>((a, b) => b.priority - a.priority);
  #lastPutBack: Job | undefined;

  constructor(totals: QueueTotals) {
    this.#totals = totals;
  }

  get first(): Job | undefined {
    if (this.#levels.size === 0) return this.#defaultLevel.first;
    while (this.#heap.peek()?.jobs.length === 0) this.#heap.pop();
    const { priority, jobs } = defined(this.#heap.peek(), 'the heap holds every level that has jobs');
    return priority > 0 ? jobs.first : (this.#defaultLevel.first ?? jobs.first);
  }

  push(job: Job): void {
    this.#enter(job).push(job);
  }

  /** Requeues a job, ahead of all jobs of its priority that were accepted after it. */
  putBack(job: Job): void {
    const jobs = this.#enter(job);
    // Jobs are usually put back in order, so start the search at the job that was put back last.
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
    this.#totals.jobs--;
    this.#totals.bytes -= job.bytes;
    const { priority } = job.settings;
    if (priority === 0) return this.#defaultLevel.remove(job);
    const { jobs } = defined(this.#levels.get(priority), 'a queued job is in the level of its priority');
    jobs.remove(job);
    if (jobs.length > 0) return;
    this.#levels.delete(priority);
    if (this.#heap.length > 2 * this.#levels.size) this.#heap.init([...this.#levels.values()]);
  }

  takeAll(): Job[] {
    const jobs = [];
    for (let job = this.first; job; job = this.first) {
      jobs.push(job);
      this.remove(job);
    }
    return jobs;
  }

  #enter(job: Job): LinkedList<Job> {
    job.queue = this;
    this.length++;
    this.#totals.jobs++;
    this.#totals.bytes += job.bytes;
    const { priority } = job.settings;
    if (priority === 0) return this.#defaultLevel;
    let level = this.#levels.get(priority);
    if (!level) {
      this.#levels.set(priority, (level = { priority, jobs: new LinkedList() }));
      this.#heap.push(level);
    }
    return level.jobs;
  }
}
