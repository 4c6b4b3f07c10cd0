// Detects that the other end of a connection has stopped answering. It counts checks instead of elapsed time, so that a
// pause of this process is not mistaken for silence at the other end.
import type { CancelTimer, Clock } from './clock.js';

export interface WatchedConnection {
  /**
   * Whether any bytes arrived since the last check. Any bytes count, because the reply to a ping may be queued behind a
   * large message.
   */
  hasHeard(): boolean;
  /** Sends a heartbeat, or a request that the other end will answer. */
  ping(): void;
  /** Called after `limit / 2` silent checks in a row, as an early warning before each `silent`. */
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

/** A `hasHeard` for a socket or a pipe. The first call returns true, so that counting starts with a full interval. */
export function hasReadMore(socket: { bytesRead: number }): () => boolean {
  let lastCount: number | undefined;
  return () => {
    const hasChanged = socket.bytesRead !== lastCount;
    lastCount = socket.bytesRead;
    return hasChanged;
  };
}
