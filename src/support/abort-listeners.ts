import { addAbortListener } from 'node:events';

/** Which things each signal aborts. There is one listener for a signal, since adding one takes time in proportion to those already there. */
export class AbortListeners<Thing> {
  readonly #watches = new Map<AbortSignal, { things: Set<Thing>; subscription: Disposable }>();
  readonly #onAbort: (things: Thing[], signal: AbortSignal) => void;

  constructor(onAbort: (things: Thing[], signal: AbortSignal) => void) {
    this.#onAbort = onAbort;
  }

  add(signal: AbortSignal, thing: Thing): void {
    const known = this.#watches.get(signal);
    if (known) return void known.things.add(thing);
    const things = new Set([thing]);
    this.#watches.set(signal, {
      things,
      subscription: addAbortListener(signal, () => this.#onAbort([...things], signal)),
    });
  }

  delete(signal: AbortSignal, thing: Thing): void {
    const { things, subscription } = this.#watches.get(signal)!;
    things.delete(thing);
    if (things.size > 0) return;
    subscription[Symbol.dispose]();
    this.#watches.delete(signal);
  }
}
