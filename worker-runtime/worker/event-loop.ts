import { setImmediate } from 'node:timers';
import { afterMicrotasks, nextTick, systemClock, type Clock } from '../shared/clock.js';

/** All that a worker needs of time and of the event loop, so that tests can run one in virtual time. */
export interface EventLoop extends Clock {
  nextTick(callback: () => void): void;
  afterMicrotasks(callback: () => void): () => void;
  setImmediate(callback: () => void): unknown;
}

export const nodeLoop: EventLoop = { ...systemClock, nextTick, afterMicrotasks, setImmediate };
