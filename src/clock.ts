import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { now } from '../worker-runtime/clock.js';

export type CancelTimer = () => void;

/** All that the pool's rules know of time, so that tests can run them in virtual time. */
export interface Clock {
  now(): number;
  /** Never fires early, never fires for Infinity, and does not keep the program alive. */
  after(ms: number, callback: () => void): CancelTimer;
}

export const MAX_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now,
  after(ms, callback) {
    if (ms === Infinity) return () => {};
    const dueAt = now() + ms;
    let isCancelled = false;
    let timer: NodeJS.Timeout;
    const wait = (): void => {
      timer = setTimeout(check, Math.min(Math.max(1, Math.ceil(dueAt - now())), MAX_TIMER_MS)).unref();
    };
    const check = (): void => {
      if (now() < dueAt) return wait();
      // If this process was busy, what a deadline waits for may be lying in a socket. Read first, then judge.
      setImmediate(() => isCancelled || callback());
    };
    wait();
    return () => {
      isCancelled = true;
      clearTimeout(timer);
    };
  },
};
