// The pool as users hold it: a function with members.
import { AsyncResource } from 'node:async_hooks';
import { WarmforkError } from '../../worker-runtime/protocol/errors.js';
import { checkOptions, milliseconds, show, type Rules } from '../check-options.js';
import { invalidOption } from '../errors.js';
import type { LaunchInfo } from '../process/launcher.js';
import type { Snapshot } from '../process/snapshot.js';
import { JOB_RULES, type JobOptions, type JobSettings, type PoolSettings } from './options.js';
import { callSoon, PoolCore } from './pool-core.js';
import type { PoolStats } from './stats.js';

/** Called exactly once, and never before the call has returned. */
export type Callback<Result = unknown> = (error: Error | null, result: Result) => void;

/** Runs jobs. Arguments are serialized during the call, so changing them afterwards has no effect. */
export interface Caller {
  /** Runs a job, and passes its outcome to an error-first callback. */
  <Result = unknown>(...args: [...args: unknown[], callback: Callback<Result>]): void;
  /** Runs a job. Never throws: every failure is a rejection. This shadows `Function.prototype.call`. */
  call<Result = unknown>(this: void, ...args: unknown[]): Promise<Result>;
  /** The same calling members with options for each job. Chains; later options win. */
  with(this: void, options: JobOptions): Caller;
}

/** A pool of worker processes. Its members are bound, so they can be passed around on their own. */
export interface Pool extends Caller, AsyncDisposable {
  /** Resolves once the initial workers, at least one, can take jobs. */
  ready(this: void): Promise<LaunchInfo>;
  /** A snapshot of the workers and the job counts. */
  stats(this: void): PoolStats;
  /** Refuses new calls, finishes every accepted job and stops the workers. Past `timeoutMs` it destroys the pool. */
  close(this: void, options?: { timeoutMs?: number }): Promise<void>;
  /** Rejects what is unfinished and kills the workers. Resolves when they are gone. */
  destroy(this: void): Promise<void>;
}

function toErrorArgument(thrown: unknown): Error {
  if (thrown) return thrown as Error;
  const message = `The job threw ${show(thrown)}, which a callback would take for success. It is this error's \`cause\`.`;
  return new WarmforkError('ERR_FALSY_VALUE_REJECTION', message, { cause: thrown });
}

function createCaller(core: PoolCore, settings: JobSettings): Caller {
  function pool(...args: unknown[]): void {
    const callback = args.pop() as Callback;
    if (typeof callback !== 'function') {
      throw invalidOption(
        'pool(...args, callback) needs a callback as its last argument. For a promise, use pool.call(...args).',
      );
    }
    const context = new AsyncResource('warmfork');
    const reject = (error: unknown): void =>
      callSoon(() => context.runInAsyncScope(callback, undefined, toErrorArgument(error), undefined));
    try {
      core.submit(
        args,
        settings,
        (result) => callSoon(() => context.runInAsyncScope(callback, undefined, null, result)),
        reject,
      );
    } catch (refusal) {
      reject(refusal);
    }
  }
  return Object.assign(pool, {
    call: (...args: unknown[]) => new Promise((resolve, reject) => core.submit(args, settings, resolve, reject)),
    with: (options: JobOptions) =>
      createCaller(core, { ...settings, ...checkOptions<JobOptions>(options, JOB_RULES, 'pool.with()') }),
  }) as Caller;
}

const CLOSE_RULES: Rules<{ timeoutMs: number }> = { timeoutMs: milliseconds };

export function createPool(snapshot: Snapshot, settings: PoolSettings): Pool {
  const core = new PoolCore(snapshot, settings);
  return Object.assign(createCaller(core, settings.job), {
    ready: () => core.ready(),
    stats: () => core.stats(),
    close: (options?: unknown) =>
      core.close(checkOptions<{ timeoutMs: number }>(options, CLOSE_RULES, 'pool.close()').timeoutMs),
    destroy: () => core.destroy(),
    [Symbol.asyncDispose]: () => core.close(),
  });
}
