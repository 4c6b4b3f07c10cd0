// Node keeps timers in JavaScript lists of its own, which a forked child inherits whole.
import { clearImmediate, clearTimeout } from 'node:timers';
import { internal } from '../internals.js';

interface Link {
  _idleNext: Link | null;
}

interface Timer extends Link {
  _onTimeout: unknown;
  _idleTimeout: number;
}

export interface TimerLists {
  /** A ring of timers for each duration. */
  timerListMap: Record<string, Link>;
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

/** `running` is the immediate from which the process forked; others may be lined up behind it. */
export function cancelInheritedTimers(lists: TimerLists, running: NodeJS.Immediate): void {
  const immediates = [
    ...follow((running as unknown as Link)._idleNext, null),
    ...follow(lists.immediateQueue.head, null),
  ];
  for (const immediate of immediates) clearImmediate(immediate as unknown as NodeJS.Immediate);

  for (const timer of Object.values(lists.timerListMap).flatMap((ring) => follow(ring._idleNext, ring)) as Timer[]) {
    // Left as if it had fired, so that `refresh()` can start it again. fetch's timeouts depend on that.
    const { _onTimeout, _idleTimeout } = timer;
    clearTimeout(timer as unknown as NodeJS.Timeout);
    Object.assign(timer, { _onTimeout, _idleTimeout });
    // Node's HTTP server keeps its Date header until this fires.
    if (
      typeof _onTimeout === 'function' &&
      _onTimeout.name === 'resetCache' &&
      String(_onTimeout).includes('utcCache')
    ) {
      (_onTimeout as () => void)();
    }
  }
}
