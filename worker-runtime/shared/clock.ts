import { clearTimeout, setImmediate, setTimeout } from 'node:timers';

// Taken now, so that a user's fake timers cannot reach them.
const { hrtime } = process;
export const nextTick = process.nextTick.bind(process);

const resolved = Promise.resolve();

/** Milliseconds on a clock that never goes back. */
export function now(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

/** Returns a function that runs `callback` after every tick and microtask that is due, but before the event loop turns. */
export function afterMicrotasks(callback: () => void): () => void {
  const askForTick = (): void => nextTick(callback);
  return () => void resolved.then(askForTick);
}

export type CancelTimer = () => void;

/** All that a rule about time knows of it, so that tests can run them in virtual time. */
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
