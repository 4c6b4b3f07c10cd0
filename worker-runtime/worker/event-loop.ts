import { setImmediate } from 'node:timers';
import { afterMicrotasks, nextTick, systemClock, type Clock } from '../shared/clock.js';

/** The clock and scheduling functions that a worker uses, so that tests can run a worker in virtual time. */
export interface EventLoop extends Clock {
  nextTick(callback: () => void): void;
  afterMicrotasks(callback: () => void): () => void;
  setImmediate(callback: () => void): unknown;
}

export const nodeLoop: EventLoop = { ...systemClock, nextTick, afterMicrotasks, setImmediate };
