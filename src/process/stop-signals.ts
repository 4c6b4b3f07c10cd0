// Decides about a stop signal that a template or worker got from outside. If this program got it too, a supervisor is
// stopping the whole service, and the program's handler decides when its workers end. If not, the signal was meant for
// that one process.
import { systemClock } from '../../worker-runtime/shared/clock.js';
import { STOP_SIGNALS } from '../../worker-runtime/shared/protocol/bodies.js';
import { loadAddon } from '../../worker-runtime/shared/system/addon.js';

export type StopSignal = keyof typeof STOP_SIGNALS;

/** A supervisor signals processes one by one and in any order. Signals this close together count as one. */
const TOGETHER_MS = 1000;

let isListening = false;

/** Has the addon note when this program gets a stop signal. A listener would keep the signal from ending the program. */
export function watchStopSignals(): void {
  const { addon } = loadAddon();
  if (!addon) return;
  for (const number of Object.values(STOP_SIGNALS)) addon.watchSignal(number);
  if (isListening) return;
  isListening = true;
  // Node's own listener of this event comes first, and has installed its handler by now.
  process.on('newListener', (event: string | symbol) => {
    if (Object.hasOwn(STOP_SIGNALS, event)) addon.watchSignal(STOP_SIGNALS[event as StopSignal]);
  });
}

/** Calls back unless this program gets the same signal at about `atMs`, which is on the system's monotonic clock. */
export function unlessProgramIsSignalled(number: number, atMs: number, callback: (signal: StopSignal) => void): void {
  const signal = (Object.keys(STOP_SIGNALS) as StopSignal[]).find((name) => STOP_SIGNALS[name] === number);
  if (!signal) return;
  const { addon } = loadAddon();
  const decide = (): void => {
    const receivedAt = addon?.signalReceivedAt(number);
    if (!receivedAt || receivedAt < atMs - TOGETHER_MS) callback(signal);
  };
  const handling = addon?.watchSignal(number) ?? 'fatal';
  // A program without a handler would die of the signal, so there is nothing to wait for.
  if (handling === 'fatal') decide();
  else if (handling === 'watched') systemClock.after(TOGETHER_MS, decide);
  // Otherwise it may have handled the signal unnoticed, and losing its running jobs would be the worse mistake.
}
