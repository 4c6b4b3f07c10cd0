// `pool.map`: runs a job for each item, with backpressure. At most `window` items are in progress or unread at a time.
import { addAbortListener } from 'node:events';
import Denque from 'denque';
import { isIterable, type AnyIterable } from '../../../worker-runtime/shared/iterables.js';
import { abortError, defined, invalidOption } from '../errors.js';
import { show } from '../inspect-values.js';
import { checkOptions, count, oneOf, signalRule, type Rules } from '../options/check-options.js';
import { Waiters } from '../waiters.js';
import type { Settle } from './callable.js';
import { rejectWithCallers } from './caller-stack.js';
import { toResults, type Results } from './results.js';

/** The options of `pool.map`. */
export interface MapOptions {
  /** true, the default, yields results in the order of the input. false yields each result as soon as it is ready. */
  ordered?: boolean;
  /**
   * How many items the map may take from the input ahead of the reader of its results. For a pool it defaults to 4 ×
   * `max` × `load`, up to 1024.
   */
  window?: number;
  /** If true, yields a `Settled` record for every item instead of throwing at the first failure. */
  settle?: boolean;
  /** Aborts the map with `ABORT_ERR`. Node's `stream.pipeline` passes this option by itself. */
  signal?: AbortSignal;
}

/** What `pool.map` yields with `settle: true`: an item, its index in the input, and its result or error. */
export type Settled<Item, Value> = { index: number; item: Item } & PromiseSettledResult<Value>;

const MAP_RULES: Rules<MapOptions> = {
  ordered: oneOf(true, false),
  window: count(1),
  settle: oneOf(true, false),
  signal: signalRule,
};

/** Runs a map's jobs: either a pool or a BullMQ client. */
export interface Destination<Encoded, Job> {
  readonly signal: AbortSignal | undefined;
  defaultWindow(): number;
  /** If this throws, only that item fails. */
  encode(item: unknown): Encoded;
  /**
   * Submits a job. If the queue is full, returns a promise that resolves when it is time to retry. Throws if no job can
   * ever be accepted.
   */
  offer(encoded: Encoded, resolve: Settle, reject: Settle): Job | Promise<void>;
  cancel(jobs: Job[]): void;
}

interface Entry<Job> {
  index: number;
  item: unknown;
  job: Job | undefined;
  outcome: PromiseSettledResult<unknown> | undefined;
  /** Whether this entry's error ends the map. The error is thrown when the reader reaches the entry. */
  isFatal: boolean;
}

class Mapping<Encoded, Job> {
  readonly #destination: Destination<Encoded, Job>;
  readonly #options: MapOptions;
  /** Entries in the order in which they are yielded. With `ordered: false`, an entry is added when it settles. */
  readonly #readOrder = new Denque<Entry<Job>>();
  readonly #unread = new Set<Entry<Job>>();
  readonly #forReader = new Waiters();
  readonly #forFeeder = new Waiters();
  #input: 'open' | 'ended' | 'unwanted' = 'open';
  #isPulling = false;
  #interruption: { error?: Error } | undefined;

  constructor(destination: Destination<Encoded, Job>, options: MapOptions) {
    this.#destination = destination;
    this.#options = options;
  }

  interrupt(error?: Error): void {
    this.#interruption ??= { error };
    this.#cancelFrom(0);
  }

  async *values(items: AnyIterable): AsyncGenerator<unknown, undefined> {
    const signals = [this.#destination.signal, this.#options.signal].filter((signal) => signal !== undefined);
    for (const signal of signals) if (signal.aborted) throw abortError(signal);
    const watches = signals.map((signal) => addAbortListener(signal, () => this.interrupt(abortError(signal))));
    const feeding = this.#feed(items);
    try {
      for (;;) {
        while (!this.#readOrder.peekFront()?.outcome && !this.#isOver) await this.#forReader.wait();
        if (this.#interruption?.error) throw this.#interruption.error;
        if (this.#isOver) return;
        const entry = defined(
          this.#readOrder.shift(),
          'the reader wakes only for a settled entry or the end of the map',
        );
        if (entry.isFatal) await rejectWithCallers((entry.outcome as PromiseRejectedResult).reason);
        yield this.#read(entry);
      }
    } finally {
      for (const watch of watches) watch[Symbol.dispose]();
      this.interrupt();
      // Do not wait for an input that is blocked on its next item. `#feed` closes that input when the item arrives.
      if (!this.#isPulling) await feeding;
    }
  }

  get #isOver(): boolean {
    return this.#interruption !== undefined || (this.#input !== 'open' && this.#unread.size === 0);
  }

  get #window(): number {
    return this.#options.window ?? this.#destination.defaultWindow();
  }

  #read(entry: Entry<Job>): unknown {
    const { index, item, outcome } = entry;
    this.#unread.delete(entry);
    this.#forFeeder.resolve();
    return this.#options.settle ? { index, item, ...outcome } : (outcome as PromiseFulfilledResult<unknown>).value;
  }

  async #feed(items: AnyIterable): Promise<void> {
    let index = 0;
    try {
      this.#isPulling = true;
      for await (const item of items) {
        this.#isPulling = false;
        if (this.#input === 'open') await this.#submit(this.#enter(index++, item), item);
        while (this.#input === 'open' && this.#unread.size >= this.#window) await this.#forFeeder.wait();
        if (this.#input !== 'open') return;
        this.#isPulling = true;
      }
      if (this.#input === 'open') this.#input = 'ended';
      this.#forReader.resolve();
    } catch (reason) {
      if (this.#input === 'open') this.#finish(this.#enter(index, undefined), { status: 'rejected', reason }, true);
    }
  }

  #enter(index: number, item: unknown): Entry<Job> {
    const kept = this.#options.settle ? item : undefined;
    const entry: Entry<Job> = { index, item: kept, job: undefined, outcome: undefined, isFatal: false };
    this.#unread.add(entry);
    if (this.#options.ordered !== false) this.#readOrder.push(entry);
    return entry;
  }

  async #submit(entry: Entry<Job>, item: unknown): Promise<void> {
    const reject = (reason: unknown, isFatal = !this.#options.settle): void =>
      this.#finish(entry, { status: 'rejected', reason }, isFatal);
    let encoded: Encoded;
    try {
      encoded = this.#destination.encode(item);
    } catch (refusal) {
      return reject(refusal);
    }
    const resolve = (value: unknown): void => this.#finish(entry, { status: 'fulfilled', value }, false);
    try {
      let jobOrRetry = this.#destination.offer(encoded, resolve, reject);
      while (jobOrRetry instanceof Promise) {
        await Promise.race([jobOrRetry, this.#forFeeder.wait()]);
        if (!this.#unread.has(entry)) return;
        jobOrRetry = this.#destination.offer(encoded, resolve, reject);
      }
      entry.job = jobOrRetry;
    } catch (reason) {
      // The pool takes no job at all, so every later item would fail in the same way.
      reject(reason, true);
    }
  }

  #finish(entry: Entry<Job>, outcome: PromiseSettledResult<unknown>, isFatal: boolean): void {
    if (!this.#unread.has(entry)) return;
    Object.assign(entry, { outcome, isFatal, job: undefined });
    const isOrdered = this.#options.ordered !== false;
    if (!isOrdered) this.#readOrder.push(entry);
    this.#forReader.resolve();
    if (!isFatal) return;
    this.#input = 'unwanted';
    // Deferred, because this may be running inside the scheduler's rejection of the job.
    queueMicrotask(() => this.#cancelFrom(isOrdered ? entry.index : 0));
  }

  /**
   * Cancels unsettled entries from `index` on. Settled entries are left alone: either they come before the failure and
   * must still be yielded, or the reader never reaches them.
   */
  #cancelFrom(index: number): void {
    this.#input = 'unwanted';
    const unfinished = [...this.#unread].filter((entry) => entry.index >= index && !entry.outcome);
    for (const entry of unfinished) this.#unread.delete(entry);
    this.#destination.cancel(unfinished.flatMap(({ job }) => (job ? [job] : [])));
    this.#forFeeder.resolve();
    this.#forReader.resolve();
  }
}

export function map<Encoded, Job>(
  destination: Destination<Encoded, Job>,
  items: unknown,
  given: unknown,
): Results<unknown> {
  const options = checkOptions<MapOptions>(given, MAP_RULES, 'pool.map()');
  if (!isIterable(items)) {
    throw invalidOption(`pool.map() takes an array, or another iterable or async iterable, not ${show(items)}.`);
  }
  const mapping = new Mapping(destination, options);
  return toResults(mapping.values(items), () => mapping.interrupt());
}
