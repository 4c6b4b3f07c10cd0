// Node keeps timers in JavaScript lists of its own, which a forked child inherits whole.
import { clearImmediate, clearTimeout } from 'node:timers';
import { binding, internal } from '../../builtins/internals.js';

interface Link {
  _idleNext: Link | null;
}

export interface TimerLists {
  /** A ring of timers for each duration. */
  timerListMap: Record<string, Link & { expiry: number }>;
  immediateQueue: { head: Link | null };
}

/** Throws if this Node keeps its timers in some other way. */
export function loadTimerLists(): TimerLists {
  const lists = internal<TimerLists>('timers');
  if (!lists?.timerListMap || !lists.immediateQueue) throw new Error('its timers cannot be listed');
  return lists as TimerLists;
}

function follow(first: Link | null, end: Link | null): Link[] {
  const links = [];
  for (let link = first; link && link !== end; link = link._idleNext) links.push(link);
  return links;
}

/** Negative if one is overdue, and Infinity if there is none. */
export function msUntilNextTimer({ timerListMap }: TimerLists): number {
  const rings = Object.values(timerListMap).filter((ring) => ring._idleNext !== ring);
  const dueAt = rings.reduce((earliest, { expiry }) => Math.min(earliest, expiry), Infinity);
  return dueAt - binding<{ getLibuvNow(): number }>('timers').getLibuvNow();
}

/** `running` is the immediate from which the process forked; others may be lined up behind it. */
export function cancelAllTimers(lists: TimerLists, running: NodeJS.Immediate): void {
  const immediates = [
    ...follow((running as unknown as Link)._idleNext, null),
    ...follow(lists.immediateQueue.head, null),
  ];
  for (const immediate of immediates) clearImmediate(immediate as unknown as NodeJS.Immediate);
  const timers = Object.values(lists.timerListMap).flatMap((ring) => follow(ring._idleNext, ring));
  for (const timer of timers) clearTimeout(timer as unknown as NodeJS.Timeout);
}
