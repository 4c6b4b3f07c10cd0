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

/** The outcome of one item: the item itself, with its result or error. */
export type BossRecord<Item, Value> = { item: Item } & PromiseSettledResult<Value>;

/** Pool options that a boss sets itself, and so does not accept. */
const SIZING = ['max', 'idle', 'maxIdle', 'load', 'start', 'stop', 'async', 'maxQueue', 'maxQueueBytes'] as const;

/** The options of `boss`. They include all pool options except those that size the pool or its queue. */
export interface BossOptions<Item, Value> extends Omit<PoolOptions, (typeof SIZING)[number]> {
  /**
   * Returns the next items, or nothing if there are none yet. `room` is the number of free workers. Items beyond that
   * number wait for a worker.
   */
  fetch(this: void, context: { room: number; signal: AbortSignal }): Fetched<Item> | PromiseLike<Fetched<Item>>;
  /** Gets each item's outcome, and is awaited before that worker's next item. If unset, a failure stops the boss. */
  log?(this: void, record: BossRecord<Item, Value>): unknown;
  /** The number of workers, or `'cpus'` for one per usable core. Defaults to 4. */
  workers?: number | 'cpus';
  /** How long to wait before calling `fetch` again after it has returned no items. Defaults to 100. */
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

/** Feeds a pool with items from `fetch` whenever a worker is free. It keeps the program alive until it is stopped. */
export class Boss<Item = unknown, Value = unknown> implements AsyncDisposable {
  /**
   * Resolves when the workers are gone. Rejects if they cannot start, if `fetch` or `log` throws, or if an item fails
   * and there is no `log`.
   */
  readonly finished: Promise<void>;
  readonly #pool: Pool;
  readonly #options: BossOptions<Item, Value>;
  /**
   * One slot per worker. An item is sent to the pool only once it has a slot, so an item without a slot has certainly
   * not started.
   */
  readonly #slots: PQueue;
  readonly #unstarted = new Set<{ item: Item }>();
  readonly #fetching = new AbortController();
  readonly #change = new Waiters();
  /** Resolves when the `timeoutMs` of a `stop()` has expired. */
  readonly #stopTimeout = new Waiters();
  /**
   * Detects a call of `stop()` or `finish()` from inside `fetch` or `log`. Such a call would deadlock if it waited for
   * the callback that made it.
   */
  readonly #callbackContext = new AsyncLocalStorage<{ inside: 'fetch' | 'log' | undefined }>();
  /** Resolves when `fetch` will not be called again. Never rejects. */
  readonly #fetchingEnded: Promise<void>;
  /** Resolves when the workers are gone. Never rejects. */
  readonly #ended: Promise<void>;
  #state: 'running' | 'finishing' | 'stopping' = 'running';
  #failure: { error: unknown } | undefined;

  /** @internal */
  constructor(pool: Pool, workers: number, options: BossOptions<Item, Value>) {
    this.#pool = pool;
    this.#options = options;
    this.#slots = new PQueue({ concurrency: workers }).on('next', () => this.#change.resolve());
    this.#fetchingEnded = Promise.race([this.#fetchAll(), this.#stopTimeout.wait()]);
    this.#ended = this.#windDown();
    this.finished = this.#ended.then(() => {
      if (this.#failure) throw this.#failure.error;
    });
  }

  /** The maximum number of workers. */
  get workers(): number {
    return this.#slots.concurrency;
  }

  /** How many items have been fetched but have not started. */
  get pending(): number {
    return this.#unstarted.size;
  }

  /** Adds `count` workers. */
  add(count = 1): void {
    if (!finiteCount(1).accepts(count)) throw invalidOption(`add() takes a whole number from 1, not ${show(count)}.`);
    const max = this.workers + count;
    this.#pool.resize({ max, idle: max });
    this.#slots.concurrency = max;
    this.#change.resolve();
  }

  /** Stops fetching and finishes every item that has been fetched. Settles like `finished`. */
  async finish(): Promise<void> {
    if (this.#state === 'running') this.#state = 'finishing';
    const inside = this.#callbackContext.getStore()?.inside;
    if (inside !== 'fetch') this.#fetching.abort();
    this.#change.resolve();
    if (!inside) await this.finished;
  }

  /**
   * Starts no more items. Once the running items have been logged, resolves to the items that never started. Items that
   * are still running after `timeoutMs` are killed, and logged as rejected.
   */
  async stop(options?: { timeoutMs?: number }): Promise<Item[]> {
    const timeoutMs = timeoutIn(options, 'stop()');
    const isFirstHalt = this.#state !== 'stopping';
    this.#halt(timeoutMs);
    // Turn a failure into a warning. An unhandled rejection would end the program before the caller got its items.
    if (isFirstHalt) this.finished.catch((error: unknown) => warn(error as Error));
    const inside = this.#callbackContext.getStore()?.inside;
    if (inside !== 'fetch') await (inside ? this.#fetchingEnded : this.#ended);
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
    this.#slots.clear();
    void this.#pool.close({ timeoutMs });
    if (timeoutMs !== undefined && timeoutMs <= MAX_TIMER_MS) {
      const timer = setTimeout(() => this.#stopTimeout.resolve(), timeoutMs);
      void this.#fetchingEnded.then(() => clearTimeout(timer));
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
      const isExpected =
        this.#state === 'stopping' ||
        (this.#fetching.signal.aborted && (error as Error | undefined)?.name === 'AbortError');
      if (!isExpected) this.#fail(error);
    }
  }

  async #windDown(): Promise<void> {
    await this.#fetchingEnded;
    await this.#slots.onIdle();
    await this.#pool.close();
    this.#callbackContext.disable();
  }

  async #fetchOnce(): Promise<void> {
    const room = this.workers - this.#slots.pending - this.#slots.size;
    if (room <= 0) return this.#change.wait();
    const { fetch, pollMs = 100 } = this.#options;
    const fetched = (await this.#runCallback('fetch', () => fetch({ room, signal: this.#fetching.signal }))) ?? [];
    if (!isIterable(fetched) || !(Symbol.iterator in fetched))
      throw invalidOption(`\`fetch\` must give an array of items or nothing, not ${show(fetched)}.`);
    const entries = Array.from(fetched, (item) => ({ item }));
    for (const entry of entries) {
      this.#unstarted.add(entry);
      if (this.#state !== 'stopping') void this.#slots.add(() => this.#runOne(entry));
    }
    if (entries.length > 0 || this.#state !== 'running') return;
    // A finished item also ends the pause, since its `log` call may have created more work.
    const timer = setTimeout(() => this.#change.resolve(), Math.min(pollMs, MAX_TIMER_MS));
    await this.#change.wait();
    clearTimeout(timer);
  }

  async #runOne(entry: { item: Item }): Promise<void> {
    this.#unstarted.delete(entry);
    const [outcome] = await Promise.allSettled([this.#pool.call<Value>(entry.item)]);
    const { log } = this.#options;
    try {
      if (log) await this.#runCallback('log', () => log({ ...entry, ...outcome }));
      else if (outcome.status === 'rejected' && this.#state !== 'stopping') throw outcome.reason;
    } catch (error) {
      this.#fail(error);
    }
  }

  async #runCallback<Result>(inside: 'fetch' | 'log', call: () => Result): Promise<Awaited<Result>> {
    const mark: { inside: 'fetch' | 'log' | undefined } = { inside };
    try {
      return await this.#callbackContext.run(mark, call);
    } finally {
      mark.inside = undefined;
    }
  }
}

/** Starts workers that run `target` for each item that `fetch` returns, and passes each outcome to `log`. */
export function boss<Item = unknown, Value = unknown>(
  template: Template,
  target: Target,
  options: BossOptions<Item, Value>,
): Boss<Item, Value> {
  checkTemplate(template, 'boss()');
  const checked = checkOptions<BossOptions<Item, Value>>(options, BOSS_RULES, 'boss()');
  const { fetch, log, pollMs, workers = 4, ...poolOptions } = checked;
  if (!fetch) throw invalidOption('boss() needs a `fetch` function, which gives it items.');
  const max = workers === 'cpus' ? ncpuSync().cpus : workers;
  const pool = run(template, target, { ...poolOptions, max, idle: max, load: 1, start: 0 });
  return new Boss(pool, max, { fetch, log, pollMs });
}
