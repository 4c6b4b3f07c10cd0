// BullMQ's Worker, with workarounds for three of its failure modes.
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker, type Job, type JobJson } from 'bullmq';
import { UNREADABLE } from './processor.js';

const REFUSAL_PAUSE_MS = 1000;

export class TolerantWorker extends Worker {
  /** Adds a pause. BullMQ would retry in a tight loop when Redis refuses the command, as a read-only server does. */
  protected override async moveToActive(...args: Parameters<Worker['moveToActive']>): Promise<Job> {
    try {
      return await super.moveToActive(...args);
    } catch (error) {
      if (!this.closing) await sleep(REFUSAL_PAUSE_MS);
      throw error;
    }
  }

  /** If a result is not JSON, such as a BigInt, fail only the job. BullMQ would also report a worker error. */
  protected override async handleCompleted(...[result, ...rest]: Parameters<Worker['handleCompleted']>): Promise<Job> {
    try {
      return await super.handleCompleted(result, ...rest);
    } catch (error) {
      if (error instanceof TypeError || error instanceof RangeError) return this.handleFailed(error, ...rest);
      throw error;
    }
  }

  /**
   * Marks data that is not valid JSON as UNREADABLE, so that the processor fails the job. BullMQ would instead throw
   * each time it fetched the job, and the job would never fail.
   */
  protected override createJob(json: JobJson, id: string): Job {
    try {
      return super.createJob(json, id);
    } catch {
      return Object.assign(super.createJob({ ...json, data: '{}' }, id), { data: UNREADABLE });
    }
  }
}
