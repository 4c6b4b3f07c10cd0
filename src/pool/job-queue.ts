import { LinkedList, type Linked } from '../linked-list.js';

export interface Queueable extends Linked {
  readonly bytes: number;
  isQueued: boolean;
}

/** First in, first out. */
export class JobQueue<Job extends Queueable> {
  bytes = 0;
  readonly #jobs = new LinkedList<Job>();

  get length(): number {
    return this.#jobs.length;
  }

  push(job: Job): void {
    this.#jobs.push(this.#enter(job));
  }

  unshift(job: Job): void {
    this.#jobs.unshift(this.#enter(job));
  }

  shift(): Job | undefined {
    const job = this.#jobs.first;
    if (job) this.remove(job);
    return job;
  }

  remove(job: Job): void {
    this.#jobs.remove(job);
    job.isQueued = false;
    this.bytes -= job.bytes;
  }

  #enter(job: Job): Job {
    job.isQueued = true;
    this.bytes += job.bytes;
    return job;
  }
}
