/** The links live in the job, so that any job can leave the queue in constant time. */
export interface Queueable {
  readonly bytes: number;
  previous: this | undefined;
  next: this | undefined;
  isQueued: boolean;
}

/** First in, first out. */
export class JobQueue<Job extends Queueable> {
  length = 0;
  bytes = 0;
  #first: Job | undefined;
  #last: Job | undefined;

  push(job: Job): void {
    this.#link(job, this.#last, undefined);
  }

  unshift(job: Job): void {
    this.#link(job, undefined, this.#first);
  }

  shift(): Job | undefined {
    const job = this.#first;
    if (job) this.remove(job);
    return job;
  }

  remove(job: Job): void {
    const { previous, next } = job;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    job.previous = job.next = undefined;
    job.isQueued = false;
    this.length--;
    this.bytes -= job.bytes;
  }

  #link(job: Job, previous: Job | undefined, next: Job | undefined): void {
    job.previous = previous;
    job.next = next;
    if (previous) previous.next = job;
    else this.#first = job;
    if (next) next.previous = job;
    else this.#last = job;
    job.isQueued = true;
    this.length++;
    this.bytes += job.bytes;
  }
}
