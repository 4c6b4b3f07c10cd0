import { Channel } from '../shared/channel/channel.js';
import type { Wire } from '../shared/channel/wire.js';
import type { Serve } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import type { Descriptors } from '../shared/system/descriptors.js';
import { decodeValue, encodeArgs, encodeValue } from '../shared/values/codec.js';
import { nodeLoop, type EventLoop } from './event-loop.js';
import type { StepState } from './step-state.js';
import { Worker } from './worker.js';

const REQUEST: Serve = {
  workerId: 0,
  workerSlot: 0,
  target: { module: 'warm-up', export: 'echo' },
  args: [],
  serializer: 'msgpack',
  init: undefined,
  done: undefined,
  reportsDone: false,
  async: false,
  isLoadAuto: false,
  maxMessageBytes: 1024,
  maxMemoryMb: Infinity,
  restrictions: {},
};

const ignore = (): void => {};

const WIRE_TO_NOWHERE: Wire = {
  isClosed: false,
  isDelivered: true,
  write: () => true,
  poll: () => true,
  flush: ignore,
  setPaused: ignore,
  close: ignore,
};

/** Each timer is set, to warm that code up too, and cancelled at once, so that no child inherits it. */
const LOOP: EventLoop = {
  ...nodeLoop,
  after(ms, callback) {
    const cancel = nodeLoop.after(ms, callback);
    cancel();
    return cancel;
  },
};

/**
 * Runs a dummy job on a dummy worker whose messages are discarded. In a template this compiles the job code once for
 * all workers. In a spare it takes the page faults that would otherwise delay the first real job.
 */
export async function warmUp(): Promise<void> {
  const stepState = {
    context: {},
    modules: { findTargets: () => () => (value: unknown) => value },
    runAfterFork() {},
  } as unknown as StepState;
  const channel = new Channel(() => WIRE_TO_NOWHERE, ignore);
  const worker = new Worker(decodeValue(encodeValue(REQUEST)), stepState, channel, LOOP);
  await worker.start({} as Descriptors);
  channel.deliver(Message.job.type, 1, encodeArgs([{ text: 'text', list: [1] }], REQUEST.maxMessageBytes));
}
