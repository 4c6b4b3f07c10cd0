// `crypto.randomUUID` and `crypto.randomInt` take their bytes from caches, which a child inherits. OpenSSL reseeds
// itself after a fork, so a child only has to use up each cache to make Node refill it.
import { binding } from '../../../builtins/internals.js';
import type { Interceptor } from '../recording/interceptor.js';

interface RandomFunctions {
  randomUUID(this: void): string;
  randomInt(this: void, max: number): number;
  randomFillSync(this: void, buffer: ArrayBufferView): void;
}

/** Far more than either cache holds. */
const MAX_DRAWS = 100_000;
/** The widest range that `randomInt` takes. */
const MAX_RANGE = 2 ** 48 - 1;

export class CryptoCaches {
  /** Unset until Node has loaded its `crypto` module. */
  #functions: RandomFunctions | undefined;
  #fills = 0;

  constructor(interceptor: Interceptor) {
    interceptor.whenLoaded('internal/crypto/random', (functions: RandomFunctions) => {
      this.#functions = functions;
      const { prototype } = binding<{ RandomBytesJob: { prototype: object } }>('crypto').RandomBytesJob;
      interceptor.observe(prototype, 'run', () => {
        this.#fills++;
      });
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

  /** Call it before the interceptor stops. `pools` are libraries' own buffers of random bytes, to be refilled too. */
  renew(pools: WeakRef<ArrayBufferView>[]): void {
    if (!this.#functions) return;
    const { randomUUID, randomInt, randomFillSync } = this.#functions;
    this.#drawUntilFilled(() => randomUUID());
    this.#drawUntilFilled(() => randomInt(MAX_RANGE));
    for (const pool of pools.map((reference) => reference.deref())) if (pool) randomFillSync(pool);
  }

  #drawUntilFilled(draw: () => unknown): void {
    const fills = this.#fills;
    for (let count = 0; this.#fills === fills; count++) {
      if (count === MAX_DRAWS) throw new Error("Node's cache of random bytes could not be emptied.");
      draw();
    }
  }
}
