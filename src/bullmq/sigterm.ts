import { systemClock } from '../support/shared.js';

/** For pools to stop their workers, and the program to end of itself. */
const LAST_WORDS_MS = 10_000;

const closers = new Set<() => Promise<void>>();

function closeAll(): void {
  const isAlone = process.listenerCount('SIGTERM') === 1;
  void Promise.all([...closers].map((close) => close())).then(() => {
    // Without this listener the signal would have ended the program, whatever else keeps that alive.
    if (isAlone) systemClock.after(LAST_WORDS_MS, () => process.kill(process.pid, 'SIGTERM'));
  });
}

/** Returns a function that undoes it. */
export function closeOnSigterm(close: () => Promise<void>): () => void {
  if (closers.add(close).size === 1) process.on('SIGTERM', closeAll);
  return () => {
    if (closers.delete(close) && closers.size === 0) process.off('SIGTERM', closeAll);
  };
}
