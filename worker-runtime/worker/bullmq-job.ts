// Builds the arguments that BullMQ gives a sandboxed processor. The job's methods run in the parent, on the real job.
import { BULLMQ_METHODS, exposedNameOf } from '../shared/protocol/bullmq-methods.js';

type Ask = (name: string, args: unknown[]) => Promise<unknown>;

/** The fields that a method also sets on the job itself. */
const FIELDS = new Map([
  ['updateProgress', 'progress'],
  ['updateData', 'data'],
]);

export function processorArguments([fields, token]: unknown[], signal: AbortSignal, ask: Ask): unknown[] {
  const job = fields as Record<string, unknown>;
  for (const name of BULLMQ_METHODS) {
    const value = async (...args: unknown[]): Promise<unknown> => {
      const field = FIELDS.get(name);
      if (field) job[field] = args[0];
      // The `json` serializer would turn a missing argument into null.
      return ask(exposedNameOf(name), args.slice(0, args.findLastIndex((one) => one !== undefined) + 1));
    };
    // Not enumerable, so that the job can be sent like any other value.
    Object.defineProperty(job, name, { value, writable: true, configurable: true, enumerable: false });
  }
  return [job, token, signal];
}
