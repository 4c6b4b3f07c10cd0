// Answers a worker's `parent.name(...args)`.
import type { Channel } from '../../worker-runtime/channel/channel.js';
import { Message } from '../../worker-runtime/protocol/messages.js';
import type { Payload } from '../../worker-runtime/protocol/payloads.js';
import { encodeThrown } from '../../worker-runtime/protocol/values/codec.js';
import { show } from '../check-options.js';
import { invalidOption } from '../errors.js';
import type { PoolSettings } from './options.js';

export async function answer(settings: PoolSettings, channel: Channel, id: number, question: Payload): Promise<void> {
  const { exposed, serializer, maxMessageBytes } = settings;
  try {
    const args = serializer.decodeList(question);
    const name = args.pop();
    const called = exposed.get(name as string);
    if (!called) {
      const offer = exposed.size > 0 ? `It exposes: ${[...exposed.keys()].join(', ')}` : 'It exposes none';
      throw invalidOption(`The pool's \`expose\` has no function named ${show(name)}. ${offer}.`);
    }
    channel.send(Message.answer, id, serializer.encodeAnswer(await called(...args), maxMessageBytes));
  } catch (error) {
    channel.send(Message.answerThrew, id, encodeThrown(error, maxMessageBytes));
  }
}
