// Appends the parent's async stack frames to the stack of a job's error. V8 can find the awaiting functions from the
// pending promise when the job fails, so no stack has to be captured when a call is made.
import { types } from 'node:util';

/** Errors that belong to a single job. A shared error, as from an abort, would collect every caller's stack frames. */
const unsharedErrors = new WeakSet<object>();

/** Marks an error with which exactly one job is about to be rejected, so that its stack may be extended. */
export function markUnshared<Thrown>(thrown: Thrown): Thrown {
  if (types.isNativeError(thrown)) unsharedErrors.add(thrown);
  return thrown;
}

export const isUnshared = (thrown: unknown): boolean => unsharedErrors.has(thrown as object);

/** Appends the `at async` frames of the current stack to the stack of `thrown`, and returns `thrown`. */
function addCallers(thrown: unknown): unknown {
  if (!unsharedErrors.delete(thrown as object)) return thrown;
  const here: { stack?: unknown } = {};
  Error.captureStackTrace(here, addCallers);
  const { stack } = thrown as Error;
  // With a custom `Error.prepareStackTrace`, a stack may not be a string.
  if (typeof here.stack !== 'string' || typeof stack !== 'string') return thrown;
  const callers = here.stack.split('\n').filter((line) => line.trimStart().startsWith('at async '));
  Reflect.set(thrown as Error, 'stack', [stack, ...callers].join('\n'));
  return thrown;
}

/**
 * Rejects with `error`, after adding the awaiting functions to its stack. V8 finds those functions only if you await
 * the returned promise, or resolve the caller's promise with it.
 */
export async function rejectWithCallers(error: unknown): Promise<never> {
  // Resolving a promise with another promise links the two only a microtask later, so wait for that.
  await Promise.resolve().then(() => {});
  throw addCallers(error);
}
