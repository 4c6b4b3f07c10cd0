import { onExit } from 'signal-exit';
import { eventually, ownPid } from '../../helpers.js';

let lastSignal;
onExit((_code, signal) => {
  lastSignal = signal;
  // Returning true keeps the process alive.
  return true;
});

export default async (turn) => {
  // The handler runs only once, so the warm step must not use it up.
  if (turn === 0) return {};
  process.kill(ownPid(), 'SIGHUP');
  return { same: { isHandled: await eventually(() => lastSignal === 'SIGHUP') } };
};
