// Answers a worker's `parent.name(...args)`.
import type { Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import { Message } from '../../../worker-runtime/shared/protocol/messages.js';
import { encodeThrown } from '../../../worker-runtime/shared/values/codec.js';
import { invalidOption } from '../../support/errors.js';
import { show } from '../../support/inspect-values.js';
import type { JobOptions } from '../../support/options/job-options.js';
import type { WorkerLifecycle } from '../../launch/worker-lifecycle.js';
import type { PoolSettings } from '../settings/pool-settings.js';

let caller: WorkerLifecycle | undefined;

/** Returns a signal that aborts when the calling worker exits. Call it in an `expose` function, before any `await`. */
export function callerSignal(): AbortSignal {
  if (caller) return caller.signal;
  throw invalidOption("callerSignal() works only in a function of a pool's `expose`, before its first `await`.");
}

function callFor(worker: WorkerLifecycle, called: () => unknown): unknown {
  caller = worker;
  try {
    return called();
  } finally {
    caller = undefined;
  }
}

export async function answerParentCall(
  settings: PoolSettings,
  worker: WorkerLifecycle,
  number: number,
  request: Payload,
  ofJob: JobOptions['expose'] = {},
): Promise<void> {
  const { channel } = worker.knownProcess;
  const { exposed, serializer, maxMessageBytes } = settings;
  try {
    const args = serializer.decodeList(request);
    const name = args.pop() as string;
    const own = Object.hasOwn(ofJob, name) ? (ofJob[name] as (...args: unknown[]) => unknown).bind(ofJob) : undefined;
    const called = own ?? exposed.get(name);
    if (!called) {
      const hint = exposed.size > 0 ? `It exposes: ${[...exposed.keys()].join(', ')}` : 'It exposes none';
      throw invalidOption(`The pool's \`expose\` has no function named ${show(name)}. ${hint}.`);
    }
    const result = await callFor(worker, () => called(...args));
    channel.send(Message.parentReturned, [number, serializer.encodeAnswer(result, maxMessageBytes)]);
  } catch (error) {
    channel.send(Message.parentThrew, [number, encodeThrown(error, maxMessageBytes)]);
  }
}
