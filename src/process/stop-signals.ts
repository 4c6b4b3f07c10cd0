// Handles a stop signal (SIGTERM, SIGINT or SIGHUP) that a template or worker received from outside. If the parent
// received it too, a service manager is stopping the whole service, and the program's handler decides when workers end.
// Otherwise the signal was meant for that one process.
import { systemClock } from '../../worker-runtime/shared/clock.js';
import { STOP_SIGNALS } from '../../worker-runtime/shared/protocol/bodies.js';
import { loadAddon } from '../../worker-runtime/shared/system/addon.js';

export type StopSignal = keyof typeof STOP_SIGNALS;

/** A service manager signals processes one by one, in any order. Signals this close in time count as one event. */
const SAME_EVENT_MS = 1000;

let isListening = false;

/**
 * Makes the addon record the time at which the parent gets a stop signal. `process.on` is not used, because a listener
 * would keep the signal from ending the program.
 */
export function watchStopSignals(): void {
  const { addon } = loadAddon();
  if (!addon) return;
  for (const number of Object.values(STOP_SIGNALS)) addon.watchSignal(number);
  if (isListening) return;
  isListening = true;
  // When a signal gets a listener, Node's own `newListener` hook installs a new handler for it. That hook runs before
  // this one, so the addon can now watch the new handler.
  process.on('newListener', (event: string | symbol) => {
    if (Object.hasOwn(STOP_SIGNALS, event)) addon.watchSignal(STOP_SIGNALS[event as StopSignal]);
  });
}

/** Calls back unless the parent gets the same signal within a second of `atMs`, a time on the monotonic clock. */
export function unlessProgramIsSignalled(number: number, atMs: number, callback: (signal: StopSignal) => void): void {
  const signal = (Object.keys(STOP_SIGNALS) as StopSignal[]).find((name) => STOP_SIGNALS[name] === number);
  if (!signal) return;
  const { addon } = loadAddon();
  const decide = (): void => {
    const receivedAt = addon?.signalReceivedAt(number);
    if (!receivedAt || receivedAt < atMs - SAME_EVENT_MS) callback(signal);
  };
  const handling = addon?.watchSignal(number) ?? 'fatal';
  // A program without a handler would die of the signal, so there is nothing to wait for.
  if (handling === 'fatal') decide();
  else if (handling === 'watched') systemClock.after(SAME_EVENT_MS, decide);
  // With `unwatched`, the program has a handler that the addon was not watching, so the program may have got the signal
  // too. Do nothing rather than risk killing running jobs.
}
