// Node keeps timers in JavaScript lists of its own, which a forked child inherits whole.
import { clearImmediate, clearTimeout, setTimeout } from 'node:timers';
import { internal, optionalBinding } from '../../builtins/internals.js';
import { MAX_TIMER_MS } from '../../shared/clock.js';

interface ListNode {
  _idleNext: ListNode | null;
}

export interface TimerLists {
  /** A circular linked list of timers for each duration. */
  timerListMap: Record<string, ListNode & { expiry: number }>;
  immediateQueue: { head: ListNode | null };
  /** The clock on which `expiry` is measured. */
  now(this: void): number;
}

/** Undefined if this Node keeps its timers in some other way. */
export function loadTimerLists(): TimerLists | undefined {
  const { timerListMap, immediateQueue } = internal<TimerLists>('timers') ?? {};
  const clock = optionalBinding<{ getLibuvNow(): number }>('timers');
  if (!timerListMap || !immediateQueue || !clock.getLibuvNow) return undefined;
  const lists = { timerListMap, immediateQueue, now: clock.getLibuvNow.bind(clock) };
  const sample = setTimeout(() => {}, MAX_TIMER_MS);
  const showsSample = listTimers(lists).includes(sample as unknown as ListNode) && msUntilNextTimer(lists) < Infinity;
  clearTimeout(sample);
  return showsSample ? lists : undefined;
}

function collectNodes(first: ListNode | null, end: ListNode | null): ListNode[] {
  const nodes = [];
  for (let node = first; node && node !== end; node = node._idleNext) nodes.push(node);
  return nodes;
}

const listTimers = ({ timerListMap }: TimerLists): ListNode[] =>
  Object.values(timerListMap).flatMap((list) => collectNodes(list._idleNext, list));

/** Negative if a timer is overdue, and Infinity if there is no timer. */
export function msUntilNextTimer({ timerListMap, now }: TimerLists): number {
  const nonEmptyLists = Object.values(timerListMap).filter((list) => list._idleNext !== list);
  const dueAt = nonEmptyLists.reduce((earliest, { expiry }) => Math.min(earliest, expiry), Infinity);
  return dueAt - now();
}

/** `running` is the immediate from which the process forked. Others may be queued behind it in the same turn. */
export function cancelAllTimers(lists: TimerLists, running: NodeJS.Immediate): void {
  const inSameTurn = collectNodes((running as unknown as ListNode)._idleNext, null);
  const immediates = [...inSameTurn, ...collectNodes(lists.immediateQueue.head, null)];
  for (const immediate of immediates) clearImmediate(immediate as unknown as NodeJS.Immediate);
  for (const timer of listTimers(lists)) clearTimeout(timer as unknown as NodeJS.Timeout);
}
