import { constants } from 'node:os';
import { binding, optionValue } from '../../../builtins/internals.js';

interface SignalHandle {
  onsignal: () => void;
  start(signal: number): number;
  unref(): void;
  close(): void;
}

/** Adds a signal handler that user code can neither see nor remove. Returns a function that removes it. */
export function onSignal(name: NodeJS.Signals, callback: () => void): () => void {
  const handle = new (binding<{ Signal: new () => SignalHandle }>('signal_wrap').Signal)();
  handle.onsignal = callback;
  handle.unref();
  handle.start(constants.signals[name]);
  return () => handle.close();
}

/** In a fresh Node, a thread waits for SIGUSR1 to open the inspector. A forked child lacks that thread. */
export function openInspectorOnSigusr1(): void {
  if (!process.features.inspector || optionValue('--disable-sigusr1')) return;
  onSignal('SIGUSR1', () => {
    const inspector = process.getBuiltinModule('node:inspector');
    if (process.listenerCount('SIGUSR1') === 0 && !inspector.url()) inspector.open();
  });
}
