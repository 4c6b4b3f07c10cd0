import { AsyncLocalStorage } from 'node:async_hooks';
import PQueue from 'p-queue';
import { ncpuSync, run, type Pool, type PoolOptions, type Target, type Template } from '../index.js';
import { invalidOption, warn } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import { callback, checkOptions, finiteCount, milliseconds, timeoutIn } from '../support/options/check-options.js';
import type { Rules } from '../support/options/check-options.js';
import { POOL_RULES } from '../support/options/pool-options.js';
import { checkTemplate } from '../support/options/template-check.js';
import { isIterable, MAX_TIMER_MS } from '../support/shared.js';
import { Waiters } from '../support/waiters.js';
import { workerCount } from './stage-options.js';

/** How one item went. */
export type BossRecord<Item, Value> = { item: Item } & PromiseSettledResult<Value>;

/** The boss decides these. */
const SIZING = ['max', 'idle', 'maxIdle', 'load', 'start', 'stop', 'async', 'maxQueue', 'maxQueueBytes'] as const;

/** The options of `boss`, with those of a pool that do not size it. */
export interface BossOptions<Item, Value> extends Omit<PoolOptions, (typeof SIZING)[number]> {
  /** Gives an array of items, or nothing for now. `room` workers are free; items beyond that wait with the boss. */
  fetch(this: void, context: { room: number; signal: AbortSignal }): Fetched<Item> | PromiseLike<Fetched<Item>>;
  /** Gets each item's outcome, and is awaited before that worker gets another. Without it, a failing item stops the boss. */
  log?(this: void, record: BossRecord<Item, Value>): unknown;
  /** Defaults to 4. */
  workers?: number | 'cpus';
  /** The pause after `fetch` has given nothing. Defaults to 100. */
  pollMs?: number;
}

type Fetched<Item> = Iterable<Item> | null | undefined | void;

const BOSS_RULES = {
  ...Object.fromEntries(Object.entries(POOL_RULES).filter(([name]) => !SIZING.includes(name as 'max'))),
  fetch: callback,
  log: callback,
  workers: workerCount,
  pollMs: milliseconds,
} as Rules<BossOptions<unknown, unknown>>;

/** Feeds a pool from `fetch` for as long as it has room. It keeps the program alive until it is stopped. */
export class Boss<Item = unknown, Value = unknown> implements AsyncDisposable {
  /** Resolves when the workers are gone. Rejects if they cannot start, or `fetch` or `log` throws. */
  readonly finished: Promise<void>;
  readonly #pool: Pool;
  readonly #options: BossOptions<Item, Value>;
  /** One place for each worker, so that an item which has not got one has provably not started. */
  readonly #places: PQueue;
  readonly #unstarted = new Set<{ item: Item }>();
  readonly #fetching = new AbortController();
  readonly #change = new Waiters();
  /** Resolves when a `stop` has run out of time. */
  readonly #impatience = new Waiters();
  /** Tells a call from inside `fetch` or `log`, which must not wait for itself. */
  readonly #callback = new AsyncLocalStorage<{ inside: 'fetch' | 'log' | undefined }>();
  /** Both resolve, whatever has gone wrong. */
  readonly #fetchingOver: Promise<void>;
  readonly #over: Promise<void>;
  #state: 'running' | 'finishing' | 'stopping' = 'running';
  #failure: { error: unknown } | undefined;

  /** @internal */
  constructor(pool: Pool, workers: number, options: BossOptions<Item, Value>) {
    this.#pool = pool;
    this.#options = options;
    this.#places = new PQueue({ concurrency: workers }).on('next', () => this.#change.resolve());
    this.#fetchingOver = Promise.race([this.#fetchAll(), this.#impatience.wait()]);
    this.#over = this.#windDown();
    this.finished = this.#over.then(() => {
      if (this.#failure) throw this.#failure.error;
    });
  }

  /** How many workers it may use. */
  get workers(): number {
    return this.#places.concurrency;
  }

  /** Items that have been fetched and have not started. */
  get pending(): number {
    return this.#unstarted.size;
  }

  /** Adds workers. */
  add(count = 1): void {
    if (!finiteCount(1).accepts(count)) throw invalidOption(`add() takes a whole number from 1, not ${show(count)}.`);
    const max = this.workers + count;
    this.#pool.resize({ max, idle: max });
    this.#places.concurrency = max;
    this.#change.resolve();
  }

  /** Fetches no more, and resolves as `finished` does, once every fetched item is done. */
  async finish(): Promise<void> {
    if (this.#state === 'running') this.#state = 'finishing';
    const inside = this.#callback.getStore()?.inside;
    if (inside !== 'fetch') this.#fetching.abort();
    this.#change.resolve();
    if (!inside) await this.finished;
  }

  /**
   * Starts no more items, and resolves to those that never started, once the running ones have been logged. Past
   * `timeoutMs` those are killed, and logged as rejected.
   */
  async stop(options?: { timeoutMs?: number }): Promise<Item[]> {
    const timeoutMs = timeoutIn(options, 'stop()');
    const isFirstHalt = this.#state !== 'stopping';
    this.#halt(timeoutMs);
    // Whoever stops it has items to give back, which an unhandled rejection would not wait for.
    if (isFirstHalt) this.finished.catch((error: unknown) => warn(error as Error));
    const inside = this.#callback.getStore()?.inside;
    if (inside !== 'fetch') await (inside ? this.#fetchingOver : this.#over);
    const items = [...this.#unstarted].map(({ item }) => item);
    this.#unstarted.clear();
    return items;
  }

  /** The same as `finish()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.finish();
  }

  #halt(timeoutMs?: number): void {
    this.#state = 'stopping';
    this.#places.clear();
    void this.#pool.close({ timeoutMs });
    if (timeoutMs !== undefined && timeoutMs <= MAX_TIMER_MS) {
      const timer = setTimeout(() => this.#impatience.resolve(), timeoutMs);
      void this.#fetchingOver.then(() => clearTimeout(timer));
    }
    this.#fetching.abort();
    this.#change.resolve();
  }

  #fail(error: unknown): void {
    this.#failure ??= { error };
    this.#halt();
  }

  async #fetchAll(): Promise<void> {
    try {
      await this.#pool.ready();
      while (this.#state === 'running') await this.#fetchOnce();
    } catch (error) {
      const isAskedFor =
        this.#state === 'stopping' ||
        (this.#fetching.signal.aborted && (error as Error | undefined)?.name === 'AbortError');
      if (!isAskedFor) this.#fail(error);
    }
  }

  async #windDown(): Promise<void> {
    await this.#fetchingOver;
    await this.#places.onIdle();
    await this.#pool.close();
    this.#callback.disable();
  }

  async #fetchOnce(): Promise<void> {
    const room = this.workers - this.#places.pending - this.#places.size;
    if (room <= 0) return this.#change.wait();
    const { fetch, pollMs = 100 } = this.#options;
    const fetched = (await this.#callBack('fetch', () => fetch({ room, signal: this.#fetching.signal }))) ?? [];
    if (!isIterable(fetched) || !(Symbol.iterator in fetched))
      throw invalidOption(`\`fetch\` must give an array of items or nothing, not ${show(fetched)}.`);
    const entries = Array.from(fetched, (item) => ({ item }));
    for (const entry of entries) {
      this.#unstarted.add(entry);
      if (this.#state !== 'stopping') void this.#places.add(() => this.#runOne(entry));
    }
    if (entries.length > 0 || this.#state !== 'running') return;
    // A finished item ends the pause too, since its `log` may have made more work.
    const timer = setTimeout(() => this.#change.resolve(), Math.min(pollMs, MAX_TIMER_MS));
    await this.#change.wait();
    clearTimeout(timer);
  }

  async #runOne(entry: { item: Item }): Promise<void> {
    this.#unstarted.delete(entry);
    const [outcome] = await Promise.allSettled([this.#pool.call<Value>(entry.item)]);
    const { log } = this.#options;
    try {
      if (log) await this.#callBack('log', () => log({ ...entry, ...outcome }));
      else if (outcome.status === 'rejected' && this.#state !== 'stopping') throw outcome.reason;
    } catch (error) {
      this.#fail(error);
    }
  }

  async #callBack<Result>(inside: 'fetch' | 'log', call: () => Result): Promise<Awaited<Result>> {
    const mark: { inside: 'fetch' | 'log' | undefined } = { inside };
    try {
      return await this.#callback.run(mark, call);
    } finally {
      mark.inside = undefined;
    }
  }
}

/** Starts workers that run `target` for each item that `fetch` gives, and hands the outcomes to `log`. */
export function boss<Item = unknown, Value = unknown>(
  template: Template,
  target: Target,
  options: BossOptions<Item, Value>,
): Boss<Item, Value> {
  checkTemplate(template, 'boss()');
  const checked = checkOptions<BossOptions<Item, Value>>(options, BOSS_RULES, 'boss()');
  const { fetch, log, pollMs, workers = 4, ...ofPool } = checked;
  if (!fetch) throw invalidOption('boss() needs a `fetch` function, which gives it items.');
  const max = workers === 'cpus' ? ncpuSync().cpus : workers;
  const pool = run(template, target, { ...ofPool, max, idle: max, load: 1, start: 0 });
  return new Boss(pool, max, { fetch, log, pollMs });
}
