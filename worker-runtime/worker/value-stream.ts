import { WarmforkError } from '../shared/errors.js';
import { isIterable } from '../shared/iterables.js';
import { STREAM_CREDIT, STREAM_WINDOW } from '../shared/protocol/bodies.js';

/** The worker's side of `pool.stream`. */
export class ValueStream {
  #credit = STREAM_WINDOW;
  #isCancelled = false;
  #wake: (() => void) | undefined;

  grantCredit(): void {
    this.#credit += STREAM_CREDIT;
    this.#wake?.();
  }

  cancel(): void {
    this.#isCancelled = true;
    this.#wake?.();
  }

  /** Sends each value of `result`. However the stream ends, the generator's `finally` has run before this settles. */
  async drain(result: unknown, send: (value: unknown) => void): Promise<void> {
    const values: unknown = await result;
    if (!isIterable(values)) {
      const message = 'A function that is streamed must be a generator, or return an iterable such as an array.';
      throw new WarmforkError('ERR_INVALID_OPTION', message);
    }
    for await (const value of values) {
      if (!this.#isCancelled) send(value);
      this.#credit--;
      while (this.#credit === 0 && !this.#isCancelled) await new Promise<void>((resolve) => (this.#wake = resolve));
      if (this.#isCancelled) return;
    }
  }
}
