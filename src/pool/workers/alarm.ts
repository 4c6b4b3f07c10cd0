import type { CancelTimer, Clock } from '../../../worker-runtime/shared/clock.js';

/** A single timer whose due time can be changed. */
export class Alarm {
  readonly #clock: Clock;
  readonly #callback: () => void;
  #dueAt = Infinity;
  #cancel: CancelTimer | undefined;

  constructor(clock: Clock, callback: () => void) {
    this.#clock = clock;
    this.#callback = callback;
  }

  /** Pass Infinity to cancel the timer. */
  set(time: number): void {
    if (time === this.#dueAt) return;
    this.#cancel?.();
    this.#dueAt = time;
    this.#cancel = this.#clock.after(time - this.#clock.now(), () => {
      this.#dueAt = Infinity;
      this.#callback();
    });
  }
}
