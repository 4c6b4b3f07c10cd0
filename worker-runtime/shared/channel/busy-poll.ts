// Waking a sleeping process takes longer than a tiny job. So while messages are frequent, a wire is busy-polled for a
// moment before it sleeps. The event loop still turns between polls, and serves everything else.
import { setImmediate } from 'node:timers';
import { afterMicrotasks, now } from '../clock.js';
import { loadAddon } from '../system/addon.js';

export interface PolledWire {
  /**
   * Delivers what has arrived. Returns `busy` if there was traffic since the last poll, `waiting` if there was none but
   * polling should go on, and `asleep` if polling should stop.
   */
  pollOnce(now: number, mayBusyPoll: boolean): 'busy' | 'waiting' | 'asleep';
}

// A turn of the event loop costs as much as a tiny job, so polling postpones the next turn. It does so for at most
// MAX_LOOP_DELAY_MS, and only until there has been no traffic for MAX_QUIET_LOOP_DELAY_MS.
const MAX_LOOP_DELAY_MS = 0.25;
const MAX_QUIET_LOOP_DELAY_MS = 0.01;

// If a yield takes longer than this, other work is competing for the core. The kernel gives priority over such work to
// a process that wakes from sleep, but not to one that yields. So sleeping is then faster, and busy-polling is
// suspended for up to MAX_BACKOFF_MS.
const CONTENDED_YIELD_MS = 1;
const MAX_BACKOFF_MS = 100;

const polledWires: PolledWire[] = [];
let loopTurnedAt = 0;
let lastTrafficAt = 0;
let backoffEndsAt = 0;

// The process that this one is waiting for may need the same CPU core.
function yieldCore(time: number): void {
  loadAddon().addon?.yieldCpu();
  const lostMs = now() - time;
  if (lostMs > CONTENDED_YIELD_MS) backoffEndsAt = time + Math.min(10 * lostMs, MAX_BACKOFF_MS);
}

function pollAll(): void {
  const time = now();
  let kept = 0;
  // Wires that are added during this loop are polled too.
  for (const wire of polledWires) {
    const state = wire.pollOnce(time, time > backoffEndsAt);
    if (state !== 'asleep') polledWires[kept++] = wire;
    if (state === 'busy') lastTrafficAt = time;
  }
  if (kept < polledWires.length) polledWires.length = kept;
  if (kept === 0) return;
  if (lastTrafficAt !== time) yieldCore(time);
  if (time - loopTurnedAt < MAX_LOOP_DELAY_MS && time - lastTrafficAt < MAX_QUIET_LOOP_DELAY_MS) pollAllSoon();
  else setImmediate(afterLoopTurn);
}

const pollAllSoon = afterMicrotasks(pollAll);

function afterLoopTurn(): void {
  loopTurnedAt = now();
  pollAll();
}

/** Polls the wire until its `pollOnce` returns `asleep`. */
export function startPolling(wire: PolledWire): void {
  if (polledWires.push(wire) === 1) setImmediate(afterLoopTurn);
}
