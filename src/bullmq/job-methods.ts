// The host's side of `pass: 'job'`: what a sandboxed processor sees of a job, and the methods that it can call.
import type { Job } from 'bullmq';
import { BULLMQ_METHODS, exposedNameOf } from '../support/shared.js';

type Method = (...args: unknown[]) => Promise<unknown>;

export function fieldsOf(job: Job): object {
  const { opts, data, returnvalue } = job as Job<unknown, unknown>;
  return { ...job.asJSONSandbox(), opts, data, returnValue: returnvalue };
}

export class JobMethods {
  /** The value for the job's `expose` option, through which the worker calls these methods. */
  readonly exposed: Record<string, Method> = {};
  /** Resolves when all calls so far have ended. They run in order, since a processor need not await them. */
  ended: Promise<unknown> = Promise.resolve();

  constructor(job: Job) {
    for (const name of BULLMQ_METHODS) {
      this.exposed[exposedNameOf(name)] = (...args) => {
        const result = this.ended.then(() => (job[name] as Method)(...args));
        this.ended = result.catch(() => {});
        return result;
      };
    }
  }
}
