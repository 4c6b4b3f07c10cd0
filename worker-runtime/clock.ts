// Taken now, so that a user's fake timers cannot reach them.
const { hrtime } = process;
export const nextTick = process.nextTick.bind(process);

const resolved = Promise.resolve();

/** Milliseconds on a clock that never goes back. */
export function now(): number {
  const [seconds, nanoseconds] = hrtime();
  return seconds * 1e3 + nanoseconds / 1e6;
}

/** Returns a function that runs `callback` after every tick and microtask that is due, but before the event loop turns. */
export function afterMicrotasks(callback: () => void): () => void {
  const askForTick = (): void => nextTick(callback);
  return () => void resolved.then(askForTick);
}
