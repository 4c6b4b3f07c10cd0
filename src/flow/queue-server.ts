// The parent's side of a shared queue. Items that a worker takes are on loan until the worker confirms that it has
// received them. If the worker dies or aborts first, the items return to the front of the queue.
import { callerSignal } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import type { QueueRequest } from '../support/shared.js';

/** The members of `Queue` that this file uses. */
interface LendingQueue<Item> {
  readonly pending: number;
  enqueue(...items: Item[]): Promise<void>;
  tryEnqueue(...items: Item[]): boolean;
  peek(index: number): Item | undefined;
  insert(index: number, ...items: Item[]): void;
  end(): void;
  lend(count: number, signal: AbortSignal): Promise<Item[]>;
  lendAt(index: number, count: number): Item[];
  settleLoan(items: Item[], isKept: boolean): void;
}

/** One worker's unsettled loans, by ticket. A ticket is an id that the worker chooses for each request. */
type Loans = Map<string, (isKept: boolean) => void>;

export function serveQueue<Item>(queue: LendingQueue<Item>): (...request: QueueRequest<Item>) => unknown {
  const byWorker = new WeakMap<AbortSignal, Loans>();

  function loansOfCaller(): Loans {
    const workerGone = callerSignal();
    const known = byWorker.get(workerGone);
    if (known) return known;
    const loans: Loans = new Map();
    byWorker.set(workerGone, loans);
    // Return the latest loan first, so that the items end up in their original order.
    workerGone.addEventListener('abort', () => [...loans.values()].toReversed().forEach((settle) => settle(false)));
    return loans;
  }

  function lend(ticket: string, take: (signal: AbortSignal) => Promise<Item[]>): Promise<Item[]> {
    const loans = loansOfCaller();
    const unwanted = new AbortController();
    const taken = take(unwanted.signal);
    loans.set(ticket, (isKept) => {
      loans.delete(ticket);
      unwanted.abort();
      taken.then(
        (items) => queue.settleLoan(items, isKept),
        () => {},
      );
    });
    return taken;
  }

  return (...request) => {
    switch (request[0]) {
      case 'dequeue':
        return lend(request[1], (signal) => queue.lend(request[2], signal));
      case 'extract':
        return lend(request[1], () => Promise.resolve(queue.lendAt(request[2], request[3])));
      case 'settle':
        return loansOfCaller().get(request[1])?.(request[2]);
      case 'enqueue':
      case 'tryEnqueue':
        return queue[request[0]](...request[1]);
      case 'insert':
        return queue.insert(request[1], ...request[2]);
      case 'peek':
        return queue.peek(request[1]);
      case 'pending':
        return queue.pending;
      case 'end':
        return queue.end();
      default:
        throw invalidOption(`A shared queue cannot ${show(request[0])}. Use it through sharedQueue().`);
    }
  };
}
