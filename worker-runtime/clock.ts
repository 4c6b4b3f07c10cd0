// Taken now, so that a user's fake timers cannot reach it.
const { hrtime } = process;

/** Milliseconds on a clock that never goes back. */
export function now(): number {
  const [seconds, nanoseconds] = hrtime();
  return seconds * 1e3 + nanoseconds / 1e6;
}
