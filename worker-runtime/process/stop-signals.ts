// A supervisor may send its stop signal to every process of a service at once, so a template or worker does not die of
// an outside signal. The addon reports it to the parent, which re-sends it unless the parent received it too.
import { binding } from '../builtins/internals.js';
import { STOP_SIGNALS } from '../shared/protocol/bodies.js';
import { loadAddon } from '../shared/system/addon.js';

interface SignalHandle {
  close(this: SignalHandle, ...args: unknown[]): void;
}

const NUMBERS = Object.values(STOP_SIGNALS);

let recipient: { lifeline: number; parentPid: number } | undefined;

function install(): void {
  if (!recipient) return;
  for (const number of NUMBERS) loadAddon().addon?.deferSignal(number, recipient.lifeline, recipient.parentPid);
}

/**
 * Adding a signal listener replaces the addon's handler, and removing the last one makes the signal fatal again. So
 * reinstall the handler whenever Node closes a signal handle. Listening for the `removeListener` event would not do,
 * because user code could see that listener and remove it.
 */
function reinstallAfterListeners(): void {
  const { prototype } = binding<{ Signal: { prototype: SignalHandle } }>('signal_wrap').Signal;
  const close = Reflect.get(prototype, 'close');
  prototype.close = function (...args) {
    Reflect.apply(close, this, args);
    install();
  };
}

/** Call it before any user code. Without the addon it does nothing. */
export function deferStopSignals(lifeline: number, parentPid: number): void {
  if (!loadAddon().addon) return;
  recipient = { lifeline, parentPid };
  install();
  try {
    reinstallAfterListeners();
  } catch {
    // Node's bindings are not available. Signals are still deferred until user code adds a listener.
  }
}

/** A forked child inherits its template's signal handlers, but must report on its own lifeline. */
export function reportStopSignalsOn(lifeline: number): void {
  if (recipient) recipient.lifeline = lifeline;
  install();
}

/** For `template.run`: the process becomes the user's program, so signals must end it as they end any program. */
export function stopDeferringSignals(): void {
  recipient = undefined;
  for (const number of NUMBERS) loadAddon().addon?.stopDeferringSignal(number);
}
