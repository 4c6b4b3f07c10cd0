import { addAbortListener } from 'node:events';
import Denque from 'denque';
import { WarmforkError, type Results } from '../index.js';
import { toResults } from '../support/calls/results.js';
import { abortError, invalidOption } from '../support/errors.js';
import { isCount, show } from '../support/inspect-values.js';
import { checkOptions, count, signalRule } from '../support/options/check-options.js';
import { dequeueWith, isIterable, sharedQueueName } from '../support/shared.js';
import { serveQueue } from './queue-server.js';

/** The options of a `Queue`. */
export interface QueueOptions {
  /** Once the queue holds this many items, `enqueue` waits for room. By default there is no limit. */
  limit?: number;
}

/** The options of a call that may wait. */
export interface WaitOptions {
  /** Ends the wait with `ABORT_ERR`. No item is taken. */
  signal?: AbortSignal;
}

interface Reader<Item> {
  count: number;
  deliver(items: Item[]): void;
  watch?: Disposable;
}

/** An item that is waiting for room. Only the last item of each `enqueue` call has the `admitted` callback. */
interface BlockedItem<Item> {
  item: Item;
  admitted?: () => void;
}

function checkCount(value: unknown): number {
  if (isCount(value, 1)) return value as number;
  throw invalidOption(`A count of items must be a whole number from 1, not ${show(value)}.`);
}

/** A first-in-first-out queue for async code. It lives in this process, and `share` makes it available to workers. */
export class Queue<Item = unknown> implements AsyncIterable<Item> {
  readonly #limit: number;
  readonly #items = new Denque<Item>();
  /** Empty unless the queue is full. */
  readonly #blocked = new Denque<BlockedItem<Item>>();
  /** Readers that are waiting because the queue has fewer items than they asked for. */
  readonly #readers = new Set<Reader<Item>>();
  /** How many items are on their way to a worker. They return to the queue if the worker does not confirm them. */
  #loans = 0;
  #isEnded = false;

  /** Creates an empty queue. */
  constructor(options?: QueueOptions);
  /** Creates a queue that starts with these items, even if there are more than `limit`. */
  constructor(items: Iterable<Item>, options?: QueueOptions);
  constructor(first?: Iterable<Item> | QueueOptions, second?: QueueOptions) {
    const [items, options] = isIterable(first) && Symbol.iterator in first ? [first, second] : [[], first ?? second];
    this.#limit = checkOptions<QueueOptions>(options, { limit: count(1) }, 'new Queue()').limit ?? Infinity;
    for (const item of items) this.#items.push(item);
  }

  /** How many items the queue holds. */
  get pending(): number {
    return this.#items.length;
  }

  /** Whether `end()` has been called. */
  get ended(): boolean {
    return this.#isEnded;
  }

  /** Adds items at the back, and resolves once all of them have fitted in. Rejects after `end()`. */
  async enqueue(...items: Item[]): Promise<void> {
    if (this.tryEnqueue(...items)) return;
    await new Promise<void>((admitted) => {
      items.forEach((item, index) => this.#blocked.push(index === items.length - 1 ? { item, admitted } : { item }));
      this.#serve();
    });
  }

  /** Adds the items only if all of them fit now. Returns whether they were added. */
  tryEnqueue(...items: Item[]): boolean {
    this.#checkOpen();
    if (items.length > 0 && this.pending + items.length > this.#limit) return false;
    for (const item of items) this.#items.push(item);
    this.#serve();
    return true;
  }

  /** Waits for an item and takes it. Resolves to undefined once the queue has ended and is empty. */
  dequeue(options?: WaitOptions): Promise<Item | undefined>;
  /** Waits for `count` items, even if that exceeds `limit`. Resolves to fewer only once the queue has ended. */
  dequeue(count: number, options?: WaitOptions): Promise<Item[]>;
  dequeue(first?: number | WaitOptions, second?: WaitOptions): Promise<Item[] | Item | undefined> {
    const take = (count: number, options?: WaitOptions): Promise<Item[]> =>
      this.#wait(checkCount(count), checkOptions<WaitOptions>(options, { signal: signalRule }, 'dequeue()').signal);
    return dequeueWith(take, first, second);
  }

  /** Takes an item without waiting. Returns undefined if the queue is empty. */
  tryDequeue(): Item | undefined;
  /** Takes up to `count` items without waiting. */
  tryDequeue(count: number): Item[];
  tryDequeue(count?: number): Item[] | Item | undefined {
    return count === undefined ? this.extract() : this.extract(0, count);
  }

  /** Returns the item at `index` without removing it. A negative index counts from the back. */
  peek(index = 0): Item | undefined {
    const at = this.#indexFromFront(index);
    return at < 0 ? undefined : this.#items.peekAt(at);
  }

  /** Inserts items before the item at `index`, or at the nearer end if `index` is out of range. Ignores `limit`. */
  insert(index: number, ...items: Item[]): void {
    this.#checkOpen();
    this.#splice(this.#indexFromFront(index), 0, items);
  }

  /** Removes and returns the item at `index`, or returns undefined if there is none. */
  extract(index?: number): Item | undefined;
  /** Removes and returns up to `count` items, starting at `index`. */
  extract(index: number, count: number): Item[];
  extract(index = 0, count?: number): Item[] | Item | undefined {
    const from = this.#indexFromFront(index);
    const [start, end] = [Math.max(0, from), Math.min(from + checkCount(count ?? 1), this.pending)];
    const items = start < end ? this.#splice(start, end - start, []) : [];
    return count === undefined ? items[0] : items;
  }

  /** Refuses further items. Readers still get the remaining items, including those of a pending `enqueue`. */
  end(): void {
    this.#isEnded = true;
    this.#serve();
  }

  /** Takes items until the queue has ended and is empty. Leaving the loop early does not end or empty the queue. */
  [Symbol.asyncIterator](): Results<Item> {
    const loopLeft = new AbortController();
    return toResults(this.#values(loopLeft.signal), () => loopLeft.abort());
  }

  /** Returns an object for a pool's `expose`. Workers then call `sharedQueue(name)` from `warmfork/worker`. */
  share(name: string): Record<string, (...args: never[]) => unknown> {
    if (typeof name !== 'string') throw invalidOption(`share() takes a name for the queue, not ${show(name)}.`);
    return { [sharedQueueName(name)]: serveQueue(this) };
  }

  /**
   * @internal Like `dequeue`, but the items may come back. So until `settleLoan` is called, other readers keep waiting
   * even after `end()`.
   */
  lend(count: unknown, signal: AbortSignal): Promise<Item[]> {
    return this.#wait(checkCount(count), signal, (items) => (this.#loans += items.length));
  }

  /** @internal Like `extract`, but lends the items as `lend` does. */
  lendAt(index: number, count: number): Item[] {
    const items = this.extract(index, count);
    this.#loans += items.length;
    return items;
  }

  /** @internal */
  settleLoan(items: Item[], isKept: boolean): void {
    this.#loans -= items.length;
    this.#splice(0, 0, isKept ? [] : items);
  }

  async *#values(loopLeft: AbortSignal): AsyncGenerator<Item, undefined> {
    while (!loopLeft.aborted) {
      const items = await this.#wait(1, loopLeft).catch(() => []);
      if (items.length === 0) return;
      for (const item of items) yield item;
    }
  }

  #wait(count: number, signal: AbortSignal | undefined, onTaken?: (items: Item[]) => void): Promise<Item[]> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw abortError(signal, 'wait');
      const deliver = (items: Item[]): void => {
        reader.watch?.[Symbol.dispose]();
        onTaken?.(items);
        resolve(items);
      };
      const reader: Reader<Item> = { count, deliver };
      this.#readers.add(reader);
      this.#serve();
      if (!signal || !this.#readers.has(reader)) return;
      reader.watch = addAbortListener(signal, () => {
        this.#readers.delete(reader);
        reject(abortError(signal, 'wait'));
      });
    });
  }

  /** Serves every reader that can be satisfied. A reader that wants many items does not block one that wants few. */
  #serve(): void {
    for (const reader of this.#readers) {
      // Exceed `limit` if necessary. Otherwise a reader that wants more than `limit` would deadlock with the writers.
      this.#admitUpTo(reader.count);
      if (this.pending < reader.count && !(this.#isEnded && this.#loans === 0)) continue;
      this.#readers.delete(reader);
      reader.deliver(this.#shift(reader.count));
    }
    this.#admitUpTo(this.#limit);
  }

  #admitUpTo(length: number): void {
    while (this.pending < length) {
      const blocked = this.#blocked.shift();
      if (!blocked) return;
      this.#items.push(blocked.item);
      blocked.admitted?.();
    }
  }

  #shift(count: number): Item[] {
    const items = [];
    while (items.length < count && this.pending > 0) items.push(this.#items.shift() as Item);
    return items;
  }

  /** Denque's own `splice` can lose an item when its ring buffer has wrapped around, so it is not used. */
  #splice(at: number, count: number, added: Item[]): Item[] {
    const [ahead, removed] = [this.#shift(at), this.#shift(count)];
    for (const item of ahead.concat(added).toReversed()) this.#items.unshift(item);
    this.#serve();
    return removed;
  }

  #indexFromFront(index: number): number {
    if (!Number.isInteger(index)) throw invalidOption(`An index must be a whole number, not ${show(index)}.`);
    return index < 0 ? this.pending + index : index;
  }

  #checkOpen(): void {
    if (this.#isEnded) throw new WarmforkError('ERR_QUEUE_ENDED', 'The queue has ended, and takes no more items.');
  }
}
