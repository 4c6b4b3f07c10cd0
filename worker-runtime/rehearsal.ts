import { JobRunner } from './job-runner.js';
import { Message, type Serve } from './protocol/messages.js';
import { msgpack } from './protocol/serializers.js';
import { decodeValue, encodeArgs, encodeValue } from './protocol/values/codec.js';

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

/**
 * Runs a job that nobody hears of. In a template this compiles the code once for all workers; in a spare it takes the
 * page faults that the first real job would wait for.
 */
export function rehearse(): void {
  const nobody = { send() {}, poll: () => true, jobStarts() {}, jobEnded() {} };
  const runner = new JobRunner(
    () => (value) => value,
    decodeValue(encodeValue(REQUEST)) as Serve,
    msgpack,
    nobody,
    nobody,
  );
  runner.receive(Message.job, 1, encodeArgs([{ text: 'text', list: [1] }], REQUEST.maxMessageBytes));
}
