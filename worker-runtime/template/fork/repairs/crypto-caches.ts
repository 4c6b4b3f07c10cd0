// `crypto.randomUUID` and `crypto.randomInt` take their bytes from caches, which a child inherits. OpenSSL reseeds
// itself after a fork, so a child only has to use up each cache to make Node refill it. The trial checks that it does.
import type { Interceptor } from '../recording/interceptor.js';

interface RandomFunctions {
  randomUUID(this: void): string;
  randomInt(this: void, max: number): number;
  randomFillSync(this: void, buffer: ArrayBufferView): void;
}

/** How many values each cache holds. */
const CACHED_UUIDS = 128;
const CACHED_INTEGERS = 1024;
/** The widest range that `randomInt` takes. */
const MAX_RANGE = 2 ** 48 - 1;

export class CryptoCaches {
  /** Unset until Node has loaded them, for `node:crypto` or for the global `crypto`. */
  #functions: RandomFunctions | undefined;

  constructor(interceptor: Interceptor) {
    interceptor.whenLoaded('internal/crypto/random', ({ randomUUID, randomInt, randomFillSync }: RandomFunctions) => {
      this.#functions = { randomUUID, randomInt, randomFillSync };
    });
  }

  get areInUse(): boolean {
    return this.#functions !== undefined;
  }

  /** One number from each cache, for the trial to compare. */
  sample(): number[] {
    if (!this.#functions) return [];
    return [Number.parseInt(this.#functions.randomUUID().slice(-12), 16), this.#functions.randomInt(MAX_RANGE)];
  }

  useUp(): void {
    if (!this.#functions) return;
    const { randomUUID, randomInt } = this.#functions;
    for (let count = 0; count < CACHED_UUIDS; count++) randomUUID();
    for (let count = 0; count < CACHED_INTEGERS; count++) randomInt(MAX_RANGE);
  }

  /** For the buffers in which libraries cache random bytes. */
  refill(buffers: WeakRef<ArrayBufferView>[]): void {
    for (const buffer of buffers.map((reference) => reference.deref()))
      if (buffer) this.#functions?.randomFillSync(buffer);
  }
}
