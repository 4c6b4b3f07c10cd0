import { systemClock } from '../support/shared.js';

/** After the hosts have closed, how long the program has to stop its pools and exit by itself. */
const EXIT_GRACE_MS = 10_000;

const closers = new Set<() => Promise<void>>();

function closeAll(): void {
  const isOnlyListener = process.listenerCount('SIGTERM') === 1;
  void Promise.all([...closers].map((close) => close())).then(() => {
    // Without this listener, SIGTERM would have ended the program. So if the program has no listener of its own and is
    // still running after the grace period, send the signal again.
    if (isOnlyListener) systemClock.after(EXIT_GRACE_MS, () => process.kill(process.pid, 'SIGTERM'));
  });
}

/** Calls `close` on SIGTERM. Returns a function that stops listening. */
export function closeOnSigterm(close: () => Promise<void>): () => void {
  if (closers.add(close).size === 1) process.on('SIGTERM', closeAll);
  return () => {
    if (closers.delete(close) && closers.size === 0) process.off('SIGTERM', closeAll);
  };
}
