// The members that run jobs. A pool has them, and so has what `pool.with` gives.
import { AsyncResource } from 'node:async_hooks';
import { WarmforkError } from '../../worker-runtime/protocol/errors.js';
import { byName } from '../../worker-runtime/by-name.js';
import { show } from '../check-options.js';
import { invalidOption } from '../errors.js';
import { PinnedWorkerGone } from './aftermath.js';
import { callSoon } from './announcer.js';
import { amend, withOptions, type JobOptions, type JobSettings } from './job-options.js';
import { map, type MapOptions, type Settled } from './map.js';
import type { PoolCore } from './pool-core.js';
import type { Results } from './results.js';
import { stream } from './stream.js';

/** Called exactly once, and never before the call has returned. */
export type Callback<Result = unknown> = (error: Error | null, result: Result) => void;

/** A module of which nothing is known. */
export type AnyModule = Record<string, (...args: unknown[]) => unknown>;

type AnyFunction = (...args: never[]) => unknown;

/** A module's functions, each giving a promise of its result. */
export type Api<Module> = {
  readonly [
    Name in keyof Module as Module[Name] extends AnyFunction ? Exclude<Name, 'then' | 'toJSON' | symbol> : never
  ]: Module[Name] extends (...args: infer Args) => infer Result ? (...args: Args) => Promise<Awaited<Result>> : never;
};

type Items<Item> = (Iterable<Item> | AsyncIterable<Item>) & object;

/** Runs jobs. Arguments are serialized during the call, so changing them afterwards has no effect. */
export interface Caller<Module = AnyModule> {
  /** Runs a job, and passes its outcome to an error-first callback. */
  <Result = unknown>(...args: [...args: unknown[], callback: Callback<Result>]): void;
  /** Runs a job. Never throws: every failure is a rejection. This shadows `Function.prototype.call`. */
  call<Result = unknown>(this: void, ...args: unknown[]): Promise<Result>;
  /** The same calling members with options for each job. Chains; later options win. */
  with(this: void, options: JobOptions): Caller<Module>;
  /** Calls the exports of the target's module by name. `run<typeof import('./work.js')>(…)` gives them their types. */
  readonly api: Api<Module>;
  /** Runs a generator function, which is held up while its values are not read. It starts when the first is asked for. */
  stream<Value = unknown>(this: void, ...args: unknown[]): Results<Value>;
  /** Runs a job for each item, and yields a record of how each went. */
  map<Value = unknown, Item = unknown>(
    this: void,
    items: Items<Item>,
    options: MapOptions & { settle: true },
  ): Results<Settled<Item, Value>>;
  /** Runs a job for each item, taking only a window of them ahead. The first failure throws, and cancels the rest. */
  map<Value = unknown>(this: void, items: Items<unknown>, options?: MapOptions): Results<Value>;
  /** Runs a job in every worker that is starting or ready, and gives the results by rising id. Later workers miss it. */
  broadcast<Result = unknown>(this: void, ...args: unknown[]): Promise<Result[]>;
}

async function broadcast(core: PoolCore, settings: JobSettings, args: unknown[]): Promise<unknown[]> {
  const { roster } = core.supervisor.scheduler;
  // Each job owns its bytes. All are made first, so that either every worker gets one or none does.
  const payloads = roster.live().map(({ id }) => ({ id, payload: core.encode([...args]) }));
  core.checkOpen(settings);
  const results = payloads.map(({ id, payload }) => {
    return new Promise<unknown[]>((resolve, reject) => {
      // A worker that went before its turn came is no longer among the live ones.
      const fail = (error: unknown): void => (error instanceof PinnedWorkerGone ? resolve([]) : reject(error));
      core.accept(payload, amend(settings, { worker: id, keyHash: undefined }), (result) => resolve([result]), fail);
    });
  });
  return (await Promise.all(results)).flat();
}

function createApi(core: PoolCore, settings: JobSettings): AnyModule {
  const callNamed = (name: string) => {
    const named = amend(settings, { name });
    return (...args: unknown[]) => new Promise((resolve, reject) => core.submit(args, named, resolve, reject));
  };
  return byName(callNamed);
}

function toErrorArgument(thrown: unknown): Error {
  if (thrown) return thrown as Error;
  const message = `The job threw ${show(thrown)}, which a callback would take for success. It is this error's \`cause\`.`;
  return new WarmforkError('ERR_FALSY_VALUE_REJECTION', message, { cause: thrown });
}

export function createCaller(core: PoolCore, settings: JobSettings): Caller {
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
  let api: AnyModule | undefined;
  const caller = Object.assign(pool, {
    call: (...args: unknown[]) => new Promise((resolve, reject) => core.submit(args, settings, resolve, reject)),
    with: (options: JobOptions) => createCaller(core, withOptions(settings, options)),
    stream: (...args: unknown[]) => stream(core, settings, args),
    map: (items: unknown, options: unknown) => map(core, settings, items, options),
    broadcast: (...args: unknown[]) => broadcast(core, settings, args),
  });
  return Object.defineProperty(caller, 'api', { get: () => (api ??= createApi(core, settings)) }) as unknown as Caller;
}
