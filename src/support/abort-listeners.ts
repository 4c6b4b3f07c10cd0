import { addAbortListener } from 'node:events';
import { defined } from './errors.js';

/**
 * Tracks which items each AbortSignal aborts, with a single listener per signal. A listener per item would be slow,
 * because adding a listener takes time proportional to the number that the signal already has.
 */
export class AbortListeners<Item> {
  readonly #watches = new Map<AbortSignal, { items: Set<Item>; subscription: Disposable }>();
  readonly #onAbort: (items: Item[], signal: AbortSignal) => void;

  constructor(onAbort: (items: Item[], signal: AbortSignal) => void) {
    this.#onAbort = onAbort;
  }

  add(signal: AbortSignal, item: Item): void {
    const known = this.#watches.get(signal);
    if (known) return void known.items.add(item);
    const items = new Set([item]);
    this.#watches.set(signal, {
      items,
      subscription: addAbortListener(signal, () => this.#onAbort([...items], signal)),
    });
  }

  delete(signal: AbortSignal, item: Item): void {
    const { items, subscription } = defined(this.#watches.get(signal), 'only an item that was added is deleted');
    items.delete(item);
    if (items.size > 0) return;
    subscription[Symbol.dispose]();
    this.#watches.delete(signal);
  }
}
