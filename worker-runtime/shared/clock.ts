import { clearTimeout, setImmediate, setTimeout } from 'node:timers';

// Saved at load, so that a user's fake timers do not affect them.
const { hrtime } = process;
export const nextTick = process.nextTick.bind(process);

const resolved = Promise.resolve();

/** Milliseconds on a monotonic clock. */
export function now(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

/** Returns a function that schedules `callback` after all pending ticks and microtasks, in the same loop turn. */
export function afterMicrotasks(callback: () => void): () => void {
  const askForTick = (): void => nextTick(callback);
  return () => void resolved.then(askForTick);
}

export type CancelTimer = () => void;

/** The source of time for timeouts and other timed logic, so that tests can substitute virtual time. */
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
      // If this process was busy, the awaited reply may be unread in a socket. An immediate lets I/O run first.
      setImmediate(() => isCancelled || callback());
    };
    wait();
    return () => {
      isCancelled = true;
      clearTimeout(timer);
    };
  },
};
