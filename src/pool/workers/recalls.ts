import type { Call } from '../jobs/in-flight.js';
import type { Job } from '../jobs/job.js';

const isUnstarted = (call: Call<Job> | undefined): boolean => call?.job !== undefined && call.state !== 'running';

export const isRecallable = (call: Call<Job>): boolean => isUnstarted(call) && !call.isRecalled;

/** The calls that one worker has been asked to skip, so that other workers can run their jobs. */
export class Recalls {
  /** In the order sent. */
  readonly #calls: Call<Job>[] = [];

  /** Whether any of their jobs has neither started nor gone back to the queue. */
  get areOutstanding(): boolean {
    while (this.#calls.length > 0 && !isUnstarted(this.#calls.at(-1))) this.#calls.pop();
    return this.#calls.length > 0;
  }

  /** Adds those of `calls` that can be recalled, and returns them. */
  add(calls: Call<Job>[]): Call<Job>[] {
    const added = calls.filter(isRecallable);
    for (const call of added) {
      call.isRecalled = true;
      this.#calls.push(call);
    }
    return added;
  }
}
