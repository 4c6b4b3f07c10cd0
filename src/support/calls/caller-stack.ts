// Adds the parent's awaiting functions to the stack of a job's error. V8 can find them from a pending promise at the
// moment of failure, so nothing has to be recorded when a call is made.
import { types } from 'node:util';

/** An error that several jobs share, as after an abort, would show each caller the others' functions. */
const ownErrors = new WeakSet<object>();

/** For a value that exactly one job is about to be rejected with. */
export function markAsOwn<Thrown>(thrown: Thrown): Thrown {
  if (types.isNativeError(thrown)) ownErrors.add(thrown);
  return thrown;
}

export const isOwn = (thrown: unknown): boolean => ownErrors.has(thrown as object);

/** Returns `thrown`. */
function addCallers(thrown: unknown): unknown {
  if (!ownErrors.delete(thrown as object)) return thrown;
  const here: { stack?: unknown } = {};
  Error.captureStackTrace(here, addCallers);
  const { stack } = thrown as Error;
  // `Error.prepareStackTrace` can make a stack anything.
  if (typeof here.stack !== 'string' || typeof stack !== 'string') return thrown;
  const callers = here.stack.split('\n').filter((line) => line.trimStart().startsWith('at async '));
  Reflect.set(thrown as Error, 'stack', [stack, ...callers].join('\n'));
  return thrown;
}

/** Await it, or resolve the caller's promise with it. Either links it to the callers. */
export async function rejectWithCallers(error: unknown): Promise<never> {
  // The link is made one microtask after this function has returned.
  await Promise.resolve().then(() => {});
  throw addCallers(error);
}
