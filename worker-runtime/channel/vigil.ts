// Waking a sleeping process takes longer than a tiny job. So after brisk traffic a wire stays awake for a moment, and
// is looked at in every turn of the event loop, which goes on serving everything else.
import { setImmediate } from 'node:timers';
import { loadAddon } from '../addon.js';
import { now } from '../clock.js';

export interface Watched {
  /** Delivers what has arrived. */
  look(now: number): 'found' | 'waiting' | 'asleep';
}

const watched: Watched[] = [];
let isTurnDue = false;

function turn(): void {
  isTurnDue = false;
  const time = now();
  let hasFound = false;
  let kept = 0;
  // Wires that are added meanwhile are looked at too.
  for (const wire of watched) {
    const state = wire.look(time);
    if (state !== 'asleep') watched[kept++] = wire;
    hasFound ||= state === 'found';
  }
  watched.length = kept;
  if (kept === 0) return;
  // The process that we wait for may need this very core.
  if (!hasFound) loadAddon().addon?.yieldCpu();
  scheduleTurn();
}

function scheduleTurn(): void {
  if (isTurnDue) return;
  isTurnDue = true;
  setImmediate(turn);
}

/** Until it says that it is asleep. */
export function keepWatch(wire: Watched): void {
  watched.push(wire);
  scheduleTurn();
}
