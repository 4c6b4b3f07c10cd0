// BullMQ's worker, with three of its failures made harmless.
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker, type Job, type JobJson } from 'bullmq';
import { UNREADABLE } from './processor.js';

const REFUSAL_PAUSE_MS = 1000;

export class TolerantWorker extends Worker {
  /** BullMQ's own asks again at once when Redis refuses, as it does when it is read-only. */
  protected override async moveToActive(...args: [token: string, name?: string]): Promise<Job> {
    try {
      return await super.moveToActive(...args);
    } catch (error) {
      if (!this.closing) await sleep(REFUSAL_PAUSE_MS);
      throw error;
    }
  }

  /** BullMQ's own would report a result that is not JSON, such as a BigInt, as an error of the worker as well as the job. */
  protected override async handleCompleted(...[result, ...rest]: Parameters<Worker['handleCompleted']>): Promise<Job> {
    try {
      return await super.handleCompleted(result, ...rest);
    } catch (error) {
      if (error instanceof TypeError || error instanceof RangeError) return this.handleFailed(error, ...rest);
      throw error;
    }
  }

  /** BullMQ's own would throw at a job whose data is not JSON each time that it came round, and never fail it. */
  protected override createJob(json: JobJson, id: string): Job {
    try {
      return super.createJob(json, id);
    } catch {
      return Object.assign(super.createJob({ ...json, data: '{}' }, id), { data: UNREADABLE });
    }
  }
}
