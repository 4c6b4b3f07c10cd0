import type { CancelTimer, Clock } from '../../worker-runtime/shared/clock.js';

export interface Line {
  /** Asks for a sign of life, and says whether there has been one since the last look. */
  look(): boolean;
  /** Half of the time has passed: the connection may be dead without knowing it. */
  suspect(): void;
  /** All of it has. This repeats for as long as the silence lasts. */
  silent(): void;
}

const LOOKS = 10;

/** Counts looks and not time, so that a busy spell of this process does not pass for the other side's silence. */
export function watchForSilence(line: Line, timeoutMs: number, clock: Clock): CancelTimer {
  let silentLooks = 0;
  let cancel: CancelTimer;
  const lookLater = (): void => {
    cancel = clock.after(timeoutMs / LOOKS, () => {
      lookLater();
      silentLooks = line.look() ? 0 : silentLooks + 1;
      if (silentLooks % LOOKS === LOOKS / 2) line.suspect();
      if (silentLooks > 0 && silentLooks % LOOKS === 0) line.silent();
    });
  };
  lookLater();
  return () => cancel();
}
