import type { CancelTimer, Clock } from '../../../worker-runtime/shared/clock.js';

/** One timer that can be moved. */
export class Alarm {
  readonly #clock: Clock;
  readonly #ring: () => void;
  #dueAt = Infinity;
  #cancel: CancelTimer | undefined;

  constructor(clock: Clock, ring: () => void) {
    this.#clock = clock;
    this.#ring = ring;
  }

  /** Infinity turns it off. */
  set(time: number): void {
    if (time === this.#dueAt) return;
    this.#cancel?.();
    this.#dueAt = time;
    this.#cancel = this.#clock.after(time - this.#clock.now(), () => {
      this.#dueAt = Infinity;
      this.#ring();
    });
  }
}
