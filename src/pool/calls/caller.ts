// The members that run jobs. A pool has them, and so has what `pool.with` gives.
import { byName } from '../../../worker-runtime/shared/by-name.js';
import { sizeOf, type Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import { PinnedWorkerGone } from '../workers/exit-policy.js';
import { createCallable, type Callable } from '../../support/calls/callable.js';
import { rejectWithCallers } from '../../support/calls/caller-stack.js';
import { amend, withOptions, type JobOptions, type JobSettings } from '../settings/job-settings.js';
import type { Job } from '../jobs/job.js';
import { map, type Destination, type MapOptions, type Settled } from '../../support/calls/map.js';
import type { PoolCore } from '../workers/pool-lifecycle.js';
import type { Results } from '../../support/calls/results.js';
import { stream } from './stream.js';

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

/** The members that run jobs. */
export interface Caller<Module = AnyModule> extends Callable {
  /** The same calling members with options for each job. Chains; later options win. */
  with(this: void, options: JobOptions): Caller<Module>;
  /** Calls the exports of the target's module by name. `run<typeof import('../work.js')>(…)` gives them their types. */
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
  const { workers } = core.supervisor.scheduler;
  // Each job owns its bytes. All are made first, so that either every worker gets one or none does.
  const payloads = workers.live().map(({ id }) => ({ id, payload: core.encode([...args]) }));
  core.checkOpen(settings);
  const results = payloads.map(({ id, payload }) => {
    return new Promise<unknown[]>((resolve, reject) => {
      // A worker that went before its turn came is no longer among the live ones.
      const fail = (error: unknown): void => (error instanceof PinnedWorkerGone ? resolve([]) : reject(error));
      core.accept(payload, amend(settings, { worker: id, keyHash: undefined }), (result) => resolve([result]), fail);
    });
  });
  try {
    return (await Promise.all(results)).flat();
  } catch (error) {
    return await rejectWithCallers(error);
  }
}

function createApi(core: PoolCore, settings: JobSettings): AnyModule {
  const callNamed = (name: string) => {
    const named = amend(settings, { name });
    return (...args: unknown[]) => new Promise((resolve, reject) => core.submit(args, named, resolve, reject, true));
  };
  return byName(callNamed);
}

const MAX_DEFAULT_WINDOW = 1024;
const TYPICAL_AUTO_LOAD = 16;

function destinationIn(core: PoolCore, settings: JobSettings): Destination<Payload, Job> {
  return {
    signal: settings.signal,
    defaultWindow() {
      const { max, load } = core.supervisor.scheduler.sizes;
      return Math.min(4 * max * (core.settings.isLoadAuto ? TYPICAL_AUTO_LOAD : load), MAX_DEFAULT_WINDOW);
    },
    encode: (item) => core.encode([item]),
    offer: (payload, resolve, reject) =>
      core.admits(settings, sizeOf(payload))
        ? core.accept(payload, settings, resolve, reject)
        : core.pressure.nextChange(),
    cancel: (jobs) => core.cancel(jobs),
  };
}

export function createCaller(core: PoolCore, settings: JobSettings): Caller {
  let api: AnyModule | undefined;
  const callable = createCallable((args, resolve, reject, isPromised) =>
    core.submit(args, settings, resolve, reject, isPromised),
  );
  const caller = Object.assign(callable, {
    with: (options: JobOptions) => createCaller(core, withOptions(settings, options)),
    stream: (...args: unknown[]) => stream(core, settings, args),
    map: (items: unknown, options: unknown) =>
      map(destinationIn(core, amend(settings, { isTracked: true })), items, options),
    broadcast: (...args: unknown[]) => broadcast(core, settings, args),
  });
  return Object.defineProperty(caller, 'api', { get: () => (api ??= createApi(core, settings)) }) as unknown as Caller;
}
