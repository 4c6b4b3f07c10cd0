// Builds the two ways to call a pool: `pool(...args, callback)` and `pool.call(...args)`.
import { AsyncResource } from 'node:async_hooks';
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { invalidOption } from '../errors.js';
import { show } from '../inspect-values.js';

/** An error-first callback. It is called exactly once, and always asynchronously. */
export type Callback<Result = unknown> = (error: Error | null, result: Result) => void;

/** Runs jobs. Arguments are serialized during the call, so changing them afterwards has no effect. */
export interface Callable {
  /** Runs a job, and passes its outcome to an error-first callback. */
  <Result = unknown>(...args: [...args: unknown[], callback: Callback<Result>]): void;
  /** Runs a job. Never throws: every failure is a rejection. This shadows `Function.prototype.call`. */
  call<Result = unknown>(this: void, ...args: unknown[]): Promise<Result>;
}

/** Resolves or rejects one call. */
export type Settle = (outcome: unknown) => void;

/** Calls `resolve` or `reject` exactly once, or throws. If `isPromised`, `resolve` may be passed a promise. */
type Submit = (args: unknown[], resolve: Settle, reject: Settle, isPromised?: boolean) => unknown;

function toErrorArgument(thrown: unknown): Error {
  if (thrown) return thrown as Error;
  const message = `The job threw ${show(thrown)}, which a callback would take for success. It is this error's \`cause\`.`;
  return new WarmforkError('ERR_FALSY_VALUE_REJECTION', message, { cause: thrown });
}

export function createCallable(submit: Submit): Callable {
  function pool(...args: unknown[]): void {
    const callback = args.pop() as Callback;
    if (typeof callback !== 'function') {
      throw invalidOption(
        'pool(...args, callback) needs a callback as its last argument. For a promise, use pool.call(...args).',
      );
    }
    // The callback runs in a microtask, so that an error it throws is uncaught and cannot corrupt the pool's state.
    const context = new AsyncResource('warmfork');
    const reject = (error: unknown): void =>
      queueMicrotask(() => context.runInAsyncScope(callback, undefined, toErrorArgument(error), undefined));
    const resolve = (result: unknown): void =>
      queueMicrotask(() => context.runInAsyncScope(callback, undefined, null, result));
    try {
      submit(args, resolve, reject);
    } catch (refusal) {
      reject(refusal);
    }
  }
  const call = (...args: unknown[]) => new Promise((resolve, reject) => void submit(args, resolve, reject, true));
  return Object.assign(pool, { call }) as Callable;
}
