// What a worker's `SharedQueue` and the parent's `Queue` have in common.

/** A request that takes items has a ticket. A later `settle` with that ticket keeps the items or puts them back. */
export type QueueRequest<Item> =
  | [what: 'dequeue', ticket: string, count: number]
  | [what: 'extract', ticket: string, index: number, count: number]
  | [what: 'settle', ticket: string, isKept: boolean]
  | [what: 'enqueue' | 'tryEnqueue', items: Item[]]
  | [what: 'insert', index: number, items: Item[]]
  | [what: 'peek', index: number]
  | [what: 'pending' | 'end'];

/** The name of the queue's function in `expose`. */
export const sharedQueueName = (name: string): string => `queue:${name}`;

/** Implements both overloads of `dequeue`: `(options)` returns one item, and `(count, options)` an array. */
export async function dequeueWith<Item, Options extends object>(
  take: (count: number, options: Options | undefined) => Promise<Item[]>,
  first: number | Options | undefined,
  second: Options | undefined,
): Promise<Item[] | Item | undefined> {
  return first === undefined || typeof first === 'object' ? (await take(1, first ?? second))[0] : take(first, second);
}
