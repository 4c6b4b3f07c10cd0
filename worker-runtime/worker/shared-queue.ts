// A worker's side of a Queue that the parent shares. src/flow/queue-server.ts answers it.
import { dequeueWith, type QueueRequest } from '../shared/protocol/queue-requests.js';

interface WaitOptions {
  /** Ends the wait with `ABORT_ERR`, and no item is taken. Defaults to `jobSignal()`. */
  signal?: AbortSignal;
}

/** The parent's `Queue`, as a worker sees it. Each member means the same as there, and gives a promise. */
export class SharedQueue<Item = unknown> implements AsyncIterable<Item> {
  readonly #ask: (...request: QueueRequest<Item>) => Promise<unknown>;
  readonly #jobSignal: () => AbortSignal;

  /** @internal */
  constructor(ask: (...request: QueueRequest<Item>) => Promise<unknown>, jobSignal: () => AbortSignal) {
    this.#ask = ask;
    this.#jobSignal = jobSignal;
  }

  /** How many items it holds. */
  get pending(): Promise<number> {
    return this.#ask('pending') as Promise<number>;
  }

  /** Adds items at the back, and resolves once there was room for all. */
  async enqueue(...items: Item[]): Promise<void> {
    await this.#ask('enqueue', items);
  }

  /** Adds the items if all of them fit now, and says whether they did. */
  async tryEnqueue(...items: Item[]): Promise<boolean> {
    return (await this.#ask('tryEnqueue', items)) as boolean;
  }

  /** Waits for an item. Gives undefined once the queue has ended and is empty. */
  dequeue(options?: WaitOptions): Promise<Item | undefined>;
  /** Waits for `count` items. Gives fewer only once the queue has ended. */
  dequeue(count: number, options?: WaitOptions): Promise<Item[]>;
  dequeue(first?: number | WaitOptions, second?: WaitOptions): Promise<Item[] | Item | undefined> {
    const take = (count: number, options?: WaitOptions): Promise<Item[]> =>
      this.#borrow((ticket) => this.#ask('dequeue', ticket, count), options?.signal ?? this.#jobSignal());
    return dequeueWith(take, first, second);
  }

  /** Takes an item if there is one. */
  tryDequeue(): Promise<Item | undefined>;
  /** Takes up to `count` of the items that are there. */
  tryDequeue(count: number): Promise<Item[]>;
  tryDequeue(count?: number): Promise<Item[] | Item | undefined> {
    return count === undefined ? this.extract() : this.extract(0, count);
  }

  /** A copy of the item at an index. A negative index counts from the back. */
  async peek(index = 0): Promise<Item | undefined> {
    return (await this.#ask('peek', index)) as Item | undefined;
  }

  /** Puts items before the one at `index`. */
  async insert(index: number, ...items: Item[]): Promise<void> {
    await this.#ask('insert', index, items);
  }

  /** Takes the item at an index, if there is one. */
  extract(index?: number): Promise<Item | undefined>;
  /** Takes those of the `count` items from `index` on that exist. */
  extract(index: number, count: number): Promise<Item[]>;
  async extract(index = 0, count?: number): Promise<Item[] | Item | undefined> {
    const items = await this.#borrow((ticket) => this.#ask('extract', ticket, index, count ?? 1), this.#jobSignal());
    return count === undefined ? items[0] : items;
  }

  /** Refuses further items, for every process. */
  async end(): Promise<void> {
    await this.#ask('end');
  }

  /** Takes items until the queue has ended and is empty. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Item, undefined> {
    for (let items; (items = await this.dequeue(1)).length > 0;) yield items[0]!;
  }

  async #borrow(request: (ticket: string) => Promise<unknown>, signal: AbortSignal): Promise<Item[]> {
    // Not a counter, because a worker may hold two copies of this module.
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
