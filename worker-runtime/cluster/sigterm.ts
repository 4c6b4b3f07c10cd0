// Sends an application its SIGTERM, and knows whether it has had one from elsewhere.
import { now } from '../shared/clock.js';
import { STOP_SIGNALS } from '../shared/protocol/bodies.js';
import { loadAddon } from '../shared/system/addon.js';

let listeningSince = Infinity;

/**
 * Has the addon note when the application's handler is called. A listener of our own would keep the signal from ending
 * the process, and libraries that count listeners would take it for the application's.
 */
export function noteSigterms(): void {
  const { addon } = loadAddon();
  if (!addon) return;
  const watch = (): void => {
    listeningSince = Math.min(listeningSince, Math.floor(now()));
    addon.watchSignal(STOP_SIGNALS.SIGTERM);
  };
  if (process.listenerCount('SIGTERM') > 0) watch();
  // Node's own `newListener` hook has installed its handler by the time that this one runs.
  process.on('newListener', (event: string | symbol) => event === 'SIGTERM' && watch());
}

/** Always false without the addon. */
export const hasHandledSigterm = (): boolean =>
  (loadAddon().addon?.signalReceivedAt(STOP_SIGNALS.SIGTERM) ?? 0) >= listeningSince;

export function sendSigterm(): void {
  // On Windows, `kill` would end the process without calling its handler.
  if (process.platform === 'win32') process.emit('SIGTERM', 'SIGTERM');
  else process.kill(process.pid, 'SIGTERM');
}
