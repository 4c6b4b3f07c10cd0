// Answers a worker's `parent.name(...args)`.
import { Message } from '../../worker-runtime/protocol/messages.js';
import type { Payload } from '../../worker-runtime/protocol/payloads.js';
import { encodeThrown } from '../../worker-runtime/protocol/values/codec.js';
import { show } from '../check-options.js';
import { invalidOption } from '../errors.js';
import type { WorkerLife } from '../rpc/worker-life.js';
import type { PoolSettings } from './options.js';

let caller: WorkerLife | undefined;

/** In an exposed function, before its first `await`: a signal that fires when the worker that called it is gone. */
export function callerSignal(): AbortSignal {
  if (caller) return caller.signal;
  throw invalidOption("callerSignal() works only in a function of a pool's `expose`, before its first `await`.");
}

function callFor(worker: WorkerLife, called: () => unknown): unknown {
  caller = worker;
  try {
    return called();
  } finally {
    caller = undefined;
  }
}

export async function answer(settings: PoolSettings, worker: WorkerLife, id: number, question: Payload): Promise<void> {
  const { channel } = worker.process!;
  const { exposed, serializer, maxMessageBytes } = settings;
  try {
    const args = serializer.decodeList(question);
    const name = args.pop();
    const called = exposed.get(name as string);
    if (!called) {
      const offer = exposed.size > 0 ? `It exposes: ${[...exposed.keys()].join(', ')}` : 'It exposes none';
      throw invalidOption(`The pool's \`expose\` has no function named ${show(name)}. ${offer}.`);
    }
    const result = await callFor(worker, () => called(...args));
    channel.send(Message.answer, id, serializer.encodeAnswer(result, maxMessageBytes));
  } catch (error) {
    channel.send(Message.answerThrew, id, encodeThrown(error, maxMessageBytes));
  }
}
