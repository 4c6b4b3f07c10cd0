// A supervisor may send its stop signal to every process of a service at once. So a template or worker does not die of
// one that comes from outside. The addon reports it to the parent, which sends it again unless it got the signal too.
import { binding } from '../builtins/internals.js';
import { STOP_SIGNALS } from '../shared/protocol/bodies.js';
import { loadAddon } from '../shared/system/addon.js';

interface SignalHandle {
  close(this: SignalHandle, ...args: unknown[]): void;
}

const { apply } = Reflect;
const NUMBERS = Object.values(STOP_SIGNALS);

let recipient: { lifeline: number; parentPid: number } | undefined;

function install(): void {
  if (!recipient) return;
  for (let index = 0; index < NUMBERS.length; index++) {
    loadAddon().addon?.deferSignal(NUMBERS[index]!, recipient.lifeline, recipient.parentPid);
  }
}

/**
 * A listener on `process` replaces the addon's handler, and removing the last listener makes the signal fatal again.
 * Node then closes a handle. Unlike a `removeListener` listener, a hook there cannot be seen or removed by user code.
 */
function reinstallAfterListeners(): void {
  const { prototype } = binding<{ Signal: { prototype: SignalHandle } }>('signal_wrap').Signal;
  const close = Reflect.get(prototype, 'close');
  prototype.close = function (...args) {
    apply(close, this, args);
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
    // This Node hides its bindings. Signals are still deferred until a listener is added.
  }
}

/** For a forked child, which has its template's handlers but a lifeline of its own. */
export function reportStopSignalsOn(lifeline: number): void {
  if (recipient) recipient.lifeline = lifeline;
  install();
}

/** For a process that becomes the user's program, and so has to end as any program does. */
export function stopDeferringSignals(): void {
  recipient = undefined;
  for (const number of NUMBERS) loadAddon().addon?.stopDeferringSignal(number);
}
