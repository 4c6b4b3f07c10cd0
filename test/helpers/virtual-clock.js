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

  /** Runs the earliest timer, if there is one by `end`. Returns whether there was. */
  runNext(end = Infinity) {
    let next;
    for (const timer of this.#timers) if (timer.at < (next?.at ?? Infinity)) next = timer;
    if (!next || next.at > end) return false;
    this.#timers.delete(next);
    this.#time = next.at;
    next.callback();
    return true;
  }

  /** `afterEach` runs after each timer. */
  advance(ms, afterEach) {
    const end = this.#time + ms;
    while (this.runNext(end)) afterEach?.();
    this.#time = end;
  }
}
