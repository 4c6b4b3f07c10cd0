// Adapts any kind of input (iterable, async iterable, Node or web stream) to one interface.
import { invalidOption } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import { keepAliveUntil } from '../support/keep-alive.js';
import { isIterable, systemClock, type AnyIterable } from '../support/shared.js';

export interface Input {
  next(): Promise<{ done?: boolean; value?: unknown }>;
  /** Never rejects. */
  close(): Promise<unknown>;
}

/** How long to wait for an input to close. A generator closes only after its pending step, which may never end. */
const CLOSE_WAIT_MS = 500;

export function checkInput(input: unknown): AnyIterable {
  if (isIterable(input)) return input;
  throw invalidOption(`run() takes an array, a stream, a Queue or another iterable, not ${show(input)}.`);
}

/** Streams are closed directly, because a stream's async iterator does not close while it is waiting for a chunk. */
function open(input: AnyIterable): { next: Input['next']; close(): unknown } {
  if ('getReader' in input) {
    const reader = (input as ReadableStream<unknown>).getReader();
    return { next: () => reader.read(), close: () => reader.cancel() };
  }
  if (Symbol.asyncIterator in input) {
    const iterator = input[Symbol.asyncIterator]();
    const stream = 'pipe' in input && 'destroy' in input ? (input as { destroy(): void }) : undefined;
    const close = (): unknown => {
      stream?.destroy();
      return iterator.return?.();
    };
    return { next: () => iterator.next(), close };
  }
  const iterator = input[Symbol.iterator]();
  const next: Input['next'] = async () => {
    const step = iterator.next();
    return step.done ? { done: true } : { value: await step.value };
  };
  return { next, close: () => iterator.return?.() };
}

export function openInput(input: AnyIterable): Input {
  const source = open(input);
  const close = (): Promise<unknown> =>
    new Promise<void>((resolve) => {
      const cancelDeadline = systemClock.after(CLOSE_WAIT_MS, resolve);
      const closed = (): void => {
        cancelDeadline();
        resolve();
      };
      // Deferred, because the generator itself may be the caller, and a running generator cannot be closed.
      Promise.resolve()
        .then(() => source.close())
        .then(closed, closed);
    });
  return { next: source.next, close: () => keepAliveUntil(close()) };
}
