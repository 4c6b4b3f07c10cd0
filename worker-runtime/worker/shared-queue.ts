// A worker's side of a Queue that the parent shares. src/flow/queue-server.ts answers it.
import { dequeueWith, type QueueRequest } from '../shared/protocol/queue-requests.js';

interface WaitOptions {
  /** Aborting rejects the call with `ABORT_ERR`, and no item is taken. Defaults to `jobSignal()`. */
  signal?: AbortSignal;
}

/** A worker's handle to a `Queue` in the parent. Each member works as it does on `Queue`, but returns a promise. */
export class SharedQueue<Item = unknown> implements AsyncIterable<Item> {
  readonly #ask: (...request: QueueRequest<Item>) => Promise<unknown>;
  readonly #jobSignal: () => AbortSignal;

  /** @internal */
  constructor(ask: (...request: QueueRequest<Item>) => Promise<unknown>, jobSignal: () => AbortSignal) {
    this.#ask = ask;
    this.#jobSignal = jobSignal;
  }

  /** The number of items in the queue. */
  get pending(): Promise<number> {
    return this.#ask('pending') as Promise<number>;
  }

  /** Adds items at the back. If the queue is at its `limit`, waits until all of them fit. Rejects after `end()`. */
  async enqueue(...items: Item[]): Promise<void> {
    await this.#ask('enqueue', items);
  }

  /** Adds the items only if all of them fit without waiting. Resolves to whether they were added. */
  async tryEnqueue(...items: Item[]): Promise<boolean> {
    return (await this.#ask('tryEnqueue', items)) as boolean;
  }

  /** Removes the first item, waiting for one if necessary. Resolves to undefined once the queue is ended and empty. */
  dequeue(options?: WaitOptions): Promise<Item | undefined>;
  /** Removes the first `count` items, waiting for them if necessary. Resolves to fewer only if the queue has ended. */
  dequeue(count: number, options?: WaitOptions): Promise<Item[]>;
  dequeue(first?: number | WaitOptions, second?: WaitOptions): Promise<Item[] | Item | undefined> {
    const take = (count: number, options?: WaitOptions): Promise<Item[]> =>
      this.#takeItems((ticket) => this.#ask('dequeue', ticket, count), options?.signal ?? this.#jobSignal());
    return dequeueWith(take, first, second);
  }

  /** Removes the first item without waiting for one. Resolves to undefined if the queue is empty. */
  tryDequeue(): Promise<Item | undefined>;
  /** Removes up to `count` items from the front, without waiting for more. */
  tryDequeue(count: number): Promise<Item[]>;
  tryDequeue(count?: number): Promise<Item[] | Item | undefined> {
    return count === undefined ? this.extract() : this.extract(0, count);
  }

  /** Resolves to a copy of the item at `index`, without removing it. A negative index counts from the back. */
  async peek(index = 0): Promise<Item | undefined> {
    return (await this.#ask('peek', index)) as Item | undefined;
  }

  /** Inserts items before the one at `index`, even if that exceeds the queue's `limit`. */
  async insert(index: number, ...items: Item[]): Promise<void> {
    await this.#ask('insert', index, items);
  }

  /** Removes the item at `index` (0 by default). Resolves to that item, or to undefined if there is none. */
  extract(index?: number): Promise<Item | undefined>;
  /** Removes up to `count` items, starting at `index`, and resolves to them. */
  extract(index: number, count: number): Promise<Item[]>;
  async extract(index = 0, count?: number): Promise<Item[] | Item | undefined> {
    const items = await this.#takeItems((ticket) => this.#ask('extract', ticket, index, count ?? 1), this.#jobSignal());
    return count === undefined ? items[0] : items;
  }

  /** Ends the queue for every process: no more items can be added, but the remaining ones can still be taken. */
  async end(): Promise<void> {
    await this.#ask('end');
  }

  /** Removes and yields items until the queue is ended and empty. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Item, undefined> {
    for (;;) {
      // With a count, an item that is undefined can be told from the end of the queue.
      const items = await this.dequeue(1);
      if (items.length === 0) return;
      for (const item of items) yield item;
    }
  }

  async #takeItems(request: (ticket: string) => Promise<unknown>, signal: AbortSignal): Promise<Item[]> {
    // A UUID, since a worker may have loaded two copies of this module, whose counters would collide.
    const ticket = process.getBuiltinModule('node:crypto').randomUUID();
    const settle = (isKept: boolean): void => void this.#ask('settle', ticket, isKept).catch(() => {});
    const giveUp = (): void => settle(false);
    try {
      signal.throwIfAborted();
      signal.addEventListener('abort', giveUp);
      const items = await request(ticket);
      signal.throwIfAborted();
      settle(true);
      return items as Item[];
    } catch (error) {
      if (signal.aborted) {
        const aborted = new Error('The wait was aborted.', { cause: signal.reason });
        throw Object.assign(aborted, { name: 'AbortError', code: 'ABORT_ERR' });
      }
      giveUp();
      throw error;
    } finally {
      signal.removeEventListener('abort', giveUp);
    }
  }
}
