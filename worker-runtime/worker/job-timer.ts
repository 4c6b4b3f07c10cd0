// With `load: 'auto'` the worker tells the parent how long jobs take. The parent cannot measure that itself, because
// its own clock would also count the time that the worker waits for a core.
import type { JobTimes } from '../shared/protocol/bodies.js';

const MAX_JOBS_PER_REPORT = 16;
const REPORT_FROM_MS = 0.5;

export class JobTimer {
  #count = 0;
  #totalMs = 0;

  /** Adds one job. Returns a report if it is time to send one. */
  record(ms: number, isLastWaitingJob: boolean): JobTimes | undefined {
    const count = ++this.#count;
    const totalMs = (this.#totalMs += ms);
    if (count < MAX_JOBS_PER_REPORT && totalMs < REPORT_FROM_MS && !isLastWaitingJob) return undefined;
    this.#count = this.#totalMs = 0;
    return { count, meanMs: totalMs / count };
  }
}
