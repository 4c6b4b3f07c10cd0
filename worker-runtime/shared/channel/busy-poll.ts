// Waking a sleeping process takes longer than a tiny job. So after brisk traffic a wire stays awake for a moment, and
// is looked at again and again. The event loop goes on serving everything else in between.
import { setImmediate } from 'node:timers';
import { afterMicrotasks, now } from '../clock.js';
import { loadAddon } from '../system/addon.js';

export interface PolledWire {
  /** Delivers what has arrived. `busy`: there has been traffic since the last look. */
  look(now: number, mayWait: boolean): 'busy' | 'waiting' | 'asleep';
}

/** A turn of the event loop costs as much as a tiny job. It is put off this long at most: with traffic, and without. */
const BUSY_HOLD_MS = 0.25;
const QUIET_HOLD_MS = 0.01;

/** A yield that takes this long has met other work. A sleeper would have been woken ahead of that, so wires sleep. */
const CROWDED_MS = 1;
const MAX_RETREAT_MS = 100;

const watched: PolledWire[] = [];
let loopTurnedAt = 0;
let wasBusyAt = 0;
let retreatEndsAt = 0;

// The process that we wait for may need this very core.
function giveWay(time: number): void {
  loadAddon().addon?.yieldCpu();
  const lostMs = now() - time;
  if (lostMs > CROWDED_MS) retreatEndsAt = time + Math.min(10 * lostMs, MAX_RETREAT_MS);
}

function lookAround(): void {
  const time = now();
  let kept = 0;
  // Wires that are added meanwhile are looked at too.
  for (let index = 0; index < watched.length; index++) {
    const wire = watched[index]!;
    const state = wire.look(time, time > retreatEndsAt);
    if (state !== 'asleep') watched[kept++] = wire;
    if (state === 'busy') wasBusyAt = time;
  }
  if (kept < watched.length) watched.length = kept;
  if (kept === 0) return;
  if (wasBusyAt !== time) giveWay(time);
  if (time - loopTurnedAt < BUSY_HOLD_MS && time - wasBusyAt < QUIET_HOLD_MS) lookSoon();
  else setImmediate(afterLoopTurn);
}

const lookSoon = afterMicrotasks(lookAround);

function afterLoopTurn(): void {
  loopTurnedAt = now();
  lookAround();
}

/** Until it says that it is asleep. */
export function startPolling(wire: PolledWire): void {
  if (watched.push(wire) === 1) setImmediate(afterLoopTurn);
}
