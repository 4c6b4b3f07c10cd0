// The public pool object: a callable function with methods and properties.
import { constants } from 'node:os';
import { memoryOf } from '../../worker-runtime/shared/system/proc-files.js';
import type { ReadyInfo } from '../launch/launcher.js';
import { TEMPLATE_RULES, type ReloadOptions } from '../launch/template-options.js';
import { LocalProcess } from '../process/local-process.js';
import { invalidOption } from '../support/errors.js';
import { isCount, isRecord, show } from '../support/inspect-values.js';
import { checkOptions, pickRules, timeoutIn } from '../support/options/check-options.js';
import { checkTemplate, looksLikeTemplate } from '../support/options/template-check.js';
import type { TemplateLease } from '../template/template-lease.js';
import type { Template } from '../template/template.js';
import type { AnyModule, Caller, TypedCaller } from './calls/caller-types.js';
import { createCaller } from './calls/caller.js';
import { Intake } from './calls/intake.js';
import type { PoolEvents } from './observe/events.js';
import type { PoolStats, WorkerStats } from './observe/stats.js';
import type { PoolSettings, ResizeOptions } from './settings/pool-settings.js';
import { PoolLifecycle } from './workers/pool-lifecycle.js';
import type { ReloadSource } from './workers/reload.js';
import type { Supervisor } from './workers/supervisor.js';

type EventName = keyof PoolEvents;

/** Declared as a method, whose parameters are bivariant, so that an `event` listener may declare narrower types. */
type Listener<Event extends EventName> = { listen(...values: PoolEvents[Event]): unknown }['listen'];

type Subscribe<Self> = <Event extends EventName>(event: Event, listener: Listener<Event>) => Self;

/** A pool of worker processes. Its members are bound, so they can be passed around on their own. */
export interface Pool<Module = AnyModule> extends Caller<Module>, PoolControls {}

/** A pool whose calls have the types of the export `Name` of `Module`. */
export type TypedPool<Module, Name> = TypedCaller<Module, Name> & PoolControls;

/** The members of a pool that do not run jobs. */
export interface PoolControls extends AsyncDisposable {
  /** The pool's id, which appears as `poolId` in its `diagnostics_channel` messages. */
  readonly id: number;
  /** True while any job is waiting to be sent to a worker. The `drain` event fires when this becomes false. */
  readonly needsDrain: boolean;
  /** How many jobs the workers can hold at once: `max` × `load`, where `load: 'auto'` counts as 1. */
  readonly capacity: number;
  /** Resolves once the initial `idle` workers, and in any case at least one worker, are ready to take jobs. */
  ready(this: void): Promise<ReadyInfo>;
  /** With `memory: true`, also measures each worker's memory, which blocks for up to a few milliseconds per worker. */
  stats(this: void, options: { memory?: boolean }): PoolStats;
  /** A snapshot of the workers and the job counts. */
  stats(this: void): PoolStats;
  /** Changes `max` and `idle`. If `max` is lowered, the excess workers finish their jobs and then stop. */
  resize(this: void, options: ResizeOptions): void;
  /** Sends a worker a signal, SIGTERM by default. Returns false if there is no such process. */
  kill(this: void, id: number, signal?: NodeJS.Signals | number): boolean;
  /**
   * Replaces all workers without failing any job. By default the pool's steps run again in a new template process. Pass
   * options to change `env`, `cwd` or `base`, or pass another template to use instead. Resolves when the old workers
   * have exited. If the new workers cannot start, it rejects and the old workers stay.
   */
  reload(this: void, source?: Template | ReloadOptions): Promise<void>;
  /** Refuses new calls, finishes every accepted job and stops the workers. After `timeoutMs` it calls `destroy()`. */
  close(this: void, options?: { timeoutMs?: number }): Promise<void>;
  /** Rejects all unfinished jobs and kills the workers. Resolves when the workers have exited. */
  destroy(this: void): Promise<void>;
  /** Lets the program exit while this pool has unfinished jobs. Those jobs then reject with `ABORT_ERR`. */
  unref(this: void): void;
  /** Undoes `unref`. */
  ref(this: void): void;
  /** Adds a listener. */
  on: Subscribe<this>;
  /** Adds a listener that is removed after its first call. */
  once: Subscribe<this>;
  /** Removes a listener. */
  off: Subscribe<this>;
  /** An alias of `off`, so that `once()` from `node:events` works with a pool. */
  removeListener: Subscribe<this>;
}

const EVENTS: EventName[] = ['start', 'retire', 'exit', 'stdout', 'stderr', 'event', 'error', 'drain', 'resize'];

function kill({ scheduler, clients }: Supervisor, id: unknown, signal: unknown = 'SIGTERM'): boolean {
  if (!isCount(id, 1)) throw invalidOption(`pool.kill() takes a worker's id, as in stats(), not ${show(id)}.`);
  const name = Object.entries(constants.signals).find((known) => known.includes(signal as string))?.[0];
  if (!name) throw invalidOption(`pool.kill() takes a signal such as 'SIGKILL', not ${show(signal)}.`);
  const worker = scheduler.workers.find(id as number);
  return (worker && clients.get(worker)?.lifecycle.process?.signal(name as NodeJS.Signals)) ?? false;
}

function stats({ tracker, scheduler, clients }: Supervisor, withMemory: boolean): PoolStats {
  const { unsettled, completed, failed, waitMs, runMs } = tracker;
  const queued = scheduler.jobs.waiting.jobs;
  const workers = [...clients].map(([{ id, state, load, jobs }, { lifecycle }]) => {
    const pid = lifecycle.process?.pid;
    const worker: WorkerStats = { id, pid, state: state === 'standby' ? 'starting' : state, load, jobs };
    const memory = withMemory && lifecycle.process instanceof LocalProcess && pid !== undefined && memoryOf(pid);
    return memory
      ? { ...worker, memory: { privateMb: memory.privateKb / 1024, sharedMb: memory.sharedKb / 1024 } }
      : worker;
  });
  const times = { waitMs: waitMs.percentiles(), runMs: runMs.percentiles() };
  return { workers, queued, running: unsettled - queued, completed, failed, ...times };
}

function reloadSource(given: unknown = {}): ReloadSource {
  if (looksLikeTemplate(given)) return checkTemplate(given as Template, 'pool.reload()').share();
  if (!isRecord(given)) throw invalidOption(`pool.reload() takes a template, options or nothing, not ${show(given)}.`);
  const rules = pickRules(TEMPLATE_RULES, ['env', 'cwd', 'base']);
  const changes = checkOptions<ReloadOptions>(given, rules, 'pool.reload()');
  // Copy `env` now, because this reload may have to wait for an earlier one.
  return changes.env ? { ...changes, env: { ...changes.env } } : changes;
}

export function createPool(lease: TemplateLease, settings: PoolSettings): Pool {
  const lifecycle = new PoolLifecycle(lease, settings);
  const { supervisor } = lifecycle;
  const { scheduler, emitter, tracker } = supervisor;
  const subscribe = (method: 'on' | 'once' | 'off') => (event: EventName, listener: () => void) => {
    if (!EVENTS.includes(event))
      throw invalidOption(`A pool has no event ${show(event)}. It has: ${EVENTS.join(', ')}.`);
    if (typeof listener !== 'function') throw invalidOption(`A listener must be a function, not ${show(listener)}.`);
    emitter.events[method](event, listener);
    return pool;
  };
  const pool: Pool = Object.assign(createCaller(new Intake(lifecycle), settings.job), {
    id: emitter.poolId,
    ready: () => lifecycle.ready(),
    stats: (options?: { memory?: boolean }) => stats(supervisor, options?.memory === true),
    resize: (options: unknown) => lifecycle.resize(options),
    kill: (id: unknown, signal?: unknown) => kill(supervisor, id, signal),
    reload: async (source?: unknown) => lifecycle.reload(() => reloadSource(source)),
    close: (options?: unknown) => lifecycle.close(timeoutIn(options, 'pool.close()')),
    destroy: () => lifecycle.destroy(),
    unref: () => tracker.setReferenced(false),
    ref: () => tracker.setReferenced(true),
    on: subscribe('on'),
    once: subscribe('once'),
    off: subscribe('off'),
    removeListener: subscribe('off'),
    [Symbol.asyncDispose]: () => lifecycle.close(),
  }) as unknown as Pool;
  return Object.defineProperties(pool, {
    needsDrain: { get: () => scheduler.jobs.waiting.jobs > 0, enumerable: true },
    capacity: { get: () => scheduler.sizes.max * scheduler.sizes.load, enumerable: true },
  });
}
