// Notices that the other end of a connection has stopped answering. It counts checks and not time, so that a pause of
// this process is not mistaken for silence at the other end.
import type { CancelTimer, Clock } from './clock.js';

export interface WatchedConnection {
  /** Whether anything has come since the last check. Any bytes count, since an answer may be behind a large message. */
  hasHeard(): boolean;
  /** Gives the other end a reason to answer. */
  ping(): void;
  /** Called halfway to each `silent`. */
  suspect?(): void;
  /** Called after every `limit` checks in a row that heard nothing. */
  silent(): void;
}

/** Returns a function that stops the watch. */
export function watchForSilence(
  connection: WatchedConnection,
  { intervalMs, limit }: { intervalMs: number; limit: number },
  clock: Clock,
): CancelTimer {
  let silentChecks = 0;
  let cancel = clock.after(intervalMs, function check() {
    cancel = clock.after(intervalMs, check);
    silentChecks = connection.hasHeard() ? 0 : (silentChecks % limit) + 1;
    if (silentChecks === limit) return connection.silent();
    if (silentChecks === limit / 2) connection.suspect?.();
    connection.ping();
  });
  return () => cancel();
}

/** A `hasHeard` for a socket or a pipe. Its first answer is true, so that the count starts with a whole interval. */
export function hasReadMore(socket: { bytesRead: number }): () => boolean {
  let lastCount: number | undefined;
  return () => lastCount !== (lastCount = socket.bytesRead);
}
