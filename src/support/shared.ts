// The parts of worker-runtime/shared that flow, bullmq and cli may use.
export { MAX_TIMER_MS, systemClock, type CancelTimer } from '../../worker-runtime/shared/clock.js';
export { codeOf, describeThrown } from '../../worker-runtime/shared/errors.js';
export { isIterable, type AnyIterable } from '../../worker-runtime/shared/iterables.js';
export {
  dequeueWith,
  sharedQueueName,
  type QueueRequest,
} from '../../worker-runtime/shared/protocol/queue-requests.js';
export { watchForSilence, type WatchedConnection } from '../../worker-runtime/shared/silence-watch.js';
export { BULLMQ_METHODS, exposedNameOf } from '../../worker-runtime/shared/protocol/bullmq-methods.js';
