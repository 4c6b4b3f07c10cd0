// `warmfork/worker`. Outside a worker these functions are harmless, so a worker module can be warmed and unit-tested.
import { byName } from './shared/by-name.js';
import { sharedQueueName } from './shared/protocol/queue-requests.js';
import { currentContext } from './shared/system/context.js';
import { SharedQueue } from './worker/shared-queue.js';

export type { SharedQueue };

/** Asks the pool to send this worker no more jobs. It finishes those that it has, runs `done` and exits. */
export function retire(): void {
  currentContext()?.worker?.retire();
}

/** Passes values to the `onEvent` of the job and of the pool, ahead of the running job's result. Throws if they cannot be sent. */
export function emit(...values: unknown[]): void {
  currentContext()?.worker?.emit(values);
}

/**
 * When this returns, every event and result so far has left the process, and arrives even if it dies at once. Each is
 * written as it is sent, so this does not have to wait.
 */
export function flush(): void {
  currentContext()?.worker?.flush();
}

/** The running job's signal. It fires when the job is aborted or times out; outside a job it never fires. */
export function jobSignal(): AbortSignal {
  return currentContext()?.worker?.jobSignal() ?? new AbortController().signal;
}

/**
 * Runs `callback` once in every worker, forked or spawned, and awaits it before `init`. It never runs in a template.
 * Use it to renew what workers must not share, such as a library's own random state.
 */
export function afterFork(callback: () => unknown): void {
  if (typeof callback !== 'function') {
    throw Object.assign(new TypeError('afterFork takes a function.'), { code: 'ERR_INVALID_OPTION' });
  }
  currentContext()?.afterFork(callback);
}

/** Whether this is a worker. False in the parent, and while template steps run: see `isTemplate`. */
export function isWorker(): boolean {
  return currentContext()?.worker !== undefined;
}

/**
 * Whether this is a template, or a spawned worker that is still running preloads and steps. Code that only the main
 * program may run belongs under `if (!isTemplate() && !isWorker())`.
 */
export function isTemplate(): boolean {
  const context = currentContext();
  return context?.startUp !== undefined && context.worker === undefined;
}

/** This worker's id, as in `pool.stats()`. Undefined outside a worker. */
export function workerId(): number | undefined {
  return currentContext()?.worker?.id;
}

/** The lowest number from 1 that no other worker of the pool has, for a port or a database. Undefined outside a worker. */
export function workerSlot(): number | undefined {
  return currentContext()?.worker?.slot;
}

/** The functions in the pool's `expose`. Each gives a promise of its result. Outside a worker they throw. */
export const parent: Record<string, (...args: unknown[]) => Promise<unknown>> = byName(
  (name) =>
    (...args: unknown[]) => {
      const worker = currentContext()?.worker;
      if (worker) return worker.ask(name, args);
      const message = `parent.${name}() can be called only in a pool's worker, and not in a template step. Check isWorker() first.`;
      throw Object.assign(new Error(message), { code: 'ERR_INVALID_OPTION' });
    },
);

/** The functions of a pool's `expose`, as a worker calls them. */
export type Parent<Exposed> = {
  readonly [Name in keyof Exposed]: Exposed[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

/** `parent`, with the types of the pool's `expose`: `parentAs<typeof expose>()`. */
export function parentAs<Exposed>(): Parent<Exposed> {
  return parent as Parent<Exposed>;
}

/** The `Queue` of `warmfork/flow` that the parent has exposed with `queue.share(name)`. Outside a worker its members fail. */
export function sharedQueue<Item = unknown>(name: string): SharedQueue<Item> {
  return new SharedQueue<Item>(parent[sharedQueueName(name)]!, jobSignal);
}
