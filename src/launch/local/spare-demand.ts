// Decides how many spares a template keeps: one, and more while starts follow each other faster than it forks. No I/O.
import type { CancelTimer, Clock } from '../../../worker-runtime/shared/clock.js';

/** Demand is over after this long without a launch. */
const DEMAND_MS = 1000;

export class SpareDemand {
  count = 1;
  readonly #max: number;
  readonly #clock: Clock;
  readonly #onOver: () => void;
  #launching = 0;
  /** Set for DEMAND_MS after each launch. */
  #cancelTimer: CancelTimer | undefined;

  /** `onOver` is called when `count` has gone back to 1. */
  constructor(max: number, clock: Clock, onOver: () => void) {
    this.#max = max;
    this.#clock = clock;
    this.#onOver = onOver;
  }

  /** Returns a function to call when the launch has ended. */
  launchBegan(foundReadySpare: boolean): () => void {
    // Launches that overlap are those of a pool that opens. They keep the template busy, and no more are likely to follow.
    const followsAnother = this.#cancelTimer !== undefined && this.#launching === 0;
    if (followsAnother && !foundReadySpare) this.count = Math.min(this.count + 1, this.#max);
    this.#cancelTimer?.();
    this.#cancelTimer = this.#clock.after(DEMAND_MS, () => {
      this.#cancelTimer = undefined;
      this.count = 1;
      this.#onOver();
    });
    this.#launching++;
    return () => {
      this.#launching--;
    };
  }
}
