import type { CancelTimer, Clock } from './clock.js';

/** The far end waits longer, because a parent that is only busy is silent too. */
export const SILENT_BEATS = { parent: 4, far: 12 } as const;

export interface HeartbeatListener {
  beat(): void;
  silence(): void;
}

/** Counts beats and not time, so a pause of this process is not held against the other end. */
export class Heartbeat {
  #silentBeats = 0;
  #cancel: CancelTimer;

  constructor(clock: Clock, intervalMs: number, limit: number, listener: HeartbeatListener) {
    const tick = (): void => {
      if (++this.#silentBeats > limit) return listener.silence();
      this.#cancel = clock.after(intervalMs, tick);
      listener.beat();
    };
    this.#cancel = clock.after(intervalMs, tick);
  }

  /** Any bytes count, since a beat may be stuck behind a large message. */
  heard(): void {
    this.#silentBeats = 0;
  }

  stop(): void {
    this.#cancel();
  }
}
