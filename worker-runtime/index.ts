// `warmfork/worker`. Outside a worker most of these do nothing, so a worker module can be warmed and unit-tested.
import { defined } from './shared/assert.js';
import { byName } from './shared/by-name.js';
import { sharedQueueName } from './shared/protocol/queue-requests.js';
import { currentContext } from './shared/system/context.js';
import { SharedQueue } from './worker/shared-queue.js';

export { sharedBuffer } from './shared/buffers/shared-buffer.js';
export type { SharedQueue };

/** Asks the pool to send this worker no more jobs. The worker finishes its pending jobs, runs `done` and exits. */
export function retire(): void {
  currentContext()?.worker?.retire();
}

/**
 * Sends values to the `onEvent` callbacks of the running job and of the pool. They arrive before the job's result.
 * Throws if the values cannot be serialized or are too large.
 */
export function emit(...values: unknown[]): void {
  currentContext()?.worker?.emit(values);
}

/**
 * Ensures that every event and result sent so far reaches the parent, even if this process dies right afterwards. It
 * returns immediately, because messages are already written when they are sent.
 */
export function flush(): void {
  currentContext()?.worker?.flush();
}

/** The running job's `AbortSignal`, which fires if the job is aborted or times out. Outside a job it never fires. */
export function jobSignal(): AbortSignal {
  return currentContext()?.worker?.jobSignal() ?? new AbortController().signal;
}

/**
 * Runs `callback` once in every worker, forked or spawned, and awaits it before `init`. It never runs in a template.
 * Use it to recreate state that workers must not share, such as a library's own random generator.
 */
export function afterFork(callback: () => unknown): void {
  if (typeof callback !== 'function') {
    throw Object.assign(new TypeError('afterFork takes a function.'), { code: 'ERR_INVALID_OPTION' });
  }
  currentContext()?.afterFork(callback);
}

/** Whether this process is a worker. False in the parent, and while template steps run: see `isTemplate`. */
export function isWorker(): boolean {
  return currentContext()?.worker !== undefined;
}

/**
 * Whether this process is a template, or a spawned worker that is still running preloads and steps. Put code that only
 * the main program may run under `if (!isTemplate() && !isWorker())`.
 */
export function isTemplate(): boolean {
  const context = currentContext();
  return context?.startUp !== undefined && context.worker === undefined;
}

/** This worker's id, as in `pool.stats()`. Undefined outside a worker. */
export function workerId(): number | undefined {
  return currentContext()?.worker?.id;
}

/**
 * The lowest number from 1 that no other worker of the pool was using when this worker started. Use it to give each
 * worker its own port or database. Undefined outside a worker.
 */
export function workerSlot(): number | undefined {
  return currentContext()?.worker?.slot;
}

/** Calls the pool's `expose` functions in the parent: `await parent.name(...args)`. Outside a worker, calls throw. */
export const parent: Record<string, (...args: unknown[]) => Promise<unknown>> = byName(
  (name) =>
    (...args: unknown[]) => {
      const worker = currentContext()?.worker;
      if (worker) return worker.ask(name, args);
      const message = `parent.${name}() can be called only in a pool's worker, and not in a template step. Check isWorker() first.`;
      throw Object.assign(new Error(message), { code: 'ERR_INVALID_OPTION' });
    },
);

/** The type of a pool's `expose` as a worker sees it: every function returns a promise. */
export type Parent<Exposed> = {
  readonly [Name in keyof Exposed]: Exposed[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

/** Returns `parent`, typed after the pool's `expose`: `parentAs<typeof expose>()`. */
export function parentAs<Exposed>(): Parent<Exposed> {
  return parent as Parent<Exposed>;
}

/** Opens the `Queue` (`warmfork/flow`) that the parent exposed with `queue.share(name)`. Usable only in a worker. */
export function sharedQueue<Item = unknown>(name: string): SharedQueue<Item> {
  return new SharedQueue<Item>(
    defined(parent[sharedQueueName(name)], '`parent` has a function for every name'),
    jobSignal,
  );
}
