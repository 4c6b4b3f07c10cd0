// The parent's side of a shared queue. Items that a worker takes are on loan until it says that they have arrived, and
// go back to the front if it dies or gives up first.
import { callerSignal } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import type { QueueRequest } from '../support/shared.js';

/** What this needs of a Queue. */
interface Lender<Item> {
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

/** One worker's open loans, by its tickets. */
type Loans = Map<string, (isKept: boolean) => void>;

export function serveQueue<Item>(queue: Lender<Item>): (...request: QueueRequest<Item>) => unknown {
  const byWorker = new WeakMap<AbortSignal, Loans>();

  function loansOfCaller(): Loans {
    const gone = callerSignal();
    if (byWorker.has(gone)) return byWorker.get(gone)!;
    const loans: Loans = new Map();
    byWorker.set(gone, loans);
    // The latest first, so that the items regain their order.
    gone.addEventListener('abort', () => [...loans.values()].toReversed().forEach((settle) => settle(false)));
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
