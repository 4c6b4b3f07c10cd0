// Node keeps timers in JavaScript lists of its own, which a forked child inherits whole.
import { clearImmediate, clearTimeout } from 'node:timers';
import { binding, internal } from '../../builtins/internals.js';

interface ListNode {
  _idleNext: ListNode | null;
}

export interface TimerLists {
  /** A circular linked list of timers for each duration. */
  timerListMap: Record<string, ListNode & { expiry: number }>;
  immediateQueue: { head: ListNode | null };
}

/** Throws if this Node keeps its timers in some other way. */
export function loadTimerLists(): TimerLists {
  const lists = internal<TimerLists>('timers');
  if (!lists?.timerListMap || !lists.immediateQueue) throw new Error('its timers cannot be listed');
  return lists as TimerLists;
}

function collectNodes(first: ListNode | null, end: ListNode | null): ListNode[] {
  const nodes = [];
  for (let node = first; node && node !== end; node = node._idleNext) nodes.push(node);
  return nodes;
}

/** Negative if a timer is overdue, and Infinity if there is no timer. */
export function msUntilNextTimer({ timerListMap }: TimerLists): number {
  const nonEmptyLists = Object.values(timerListMap).filter((list) => list._idleNext !== list);
  const dueAt = nonEmptyLists.reduce((earliest, { expiry }) => Math.min(earliest, expiry), Infinity);
  return dueAt - binding<{ getLibuvNow(): number }>('timers').getLibuvNow();
}

/** `running` is the immediate from which the process forked. Others may be queued behind it in the same turn. */
export function cancelAllTimers(lists: TimerLists, running: NodeJS.Immediate): void {
  const inSameTurn = collectNodes((running as unknown as ListNode)._idleNext, null);
  const immediates = [...inSameTurn, ...collectNodes(lists.immediateQueue.head, null)];
  for (const immediate of immediates) clearImmediate(immediate as unknown as NodeJS.Immediate);
  const timers = Object.values(lists.timerListMap).flatMap((list) => collectNodes(list._idleNext, list));
  for (const timer of timers) clearTimeout(timer as unknown as NodeJS.Timeout);
}
