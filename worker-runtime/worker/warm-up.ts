import type { Channel } from '../shared/channel/channel.js';
import type { Descriptors } from '../shared/system/descriptors.js';
import { nodeLoop, type EventLoop } from './event-loop.js';
import type { StepState } from './step-state.js';
import { Message, type Serve } from '../shared/protocol/messages.js';
import { decodeValue, encodeArgs, encodeValue } from '../shared/values/codec.js';
import { Worker } from './worker.js';

const REQUEST: Serve = {
  workerId: 0,
  place: 0,
  target: { module: 'rehearsal', export: 'echo' },
  args: [],
  serializer: 'msgpack',
  init: undefined,
  done: undefined,
  reportsDone: false,
  async: false,
  isLoadAuto: false,
  maxMessageBytes: 1024,
  maxMemoryMb: Infinity,
};

/** It sets each timer, to warmUp that too, and cancels it at once, so that no child inherits it. */
const LOOP: EventLoop = {
  ...nodeLoop,
  after(ms, callback) {
    const cancel = nodeLoop.after(ms, callback);
    cancel();
    return cancel;
  },
};

/**
 * Starts a worker and runs a job that nobody hears of. In a template this compiles the code once for all workers; in a
 * spare it takes the page faults that the first real job would wait for.
 */
export async function warmUp(): Promise<void> {
  const stepState = {
    context: {},
    modules: { findTargets: () => () => (value: unknown) => value },
    runAfterFork() {},
  } as unknown as StepState;
  const channel = { send() {}, poll: () => true } as unknown as Channel;
  const worker = new Worker(decodeValue(encodeValue(REQUEST)) as Serve, stepState, channel, LOOP);
  await worker.start({} as Descriptors);
  worker.receive(Message.job, 1, encodeArgs([{ text: 'text', list: [1] }], REQUEST.maxMessageBytes));
}
