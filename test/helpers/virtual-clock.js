/** A clock that moves only when it is told to. */
export class VirtualClock {
  #time = 0;
  #timers = new Set();

  now() {
    return this.#time;
  }

  after(ms, callback) {
    const timer = { at: this.#time + Math.max(0, ms), callback };
    if (ms < Infinity) this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  get pending() {
    return this.#timers.size;
  }

  /** `afterEach` runs after each timer. */
  advance(ms, afterEach) {
    const end = this.#time + ms;
    for (;;) {
      const [next] = [...this.#timers].toSorted((a, b) => a.at - b.at);
      if (!next || next.at > end) break;
      this.#timers.delete(next);
      this.#time = next.at;
      next.callback();
      afterEach?.();
    }
    this.#time = end;
  }
}
