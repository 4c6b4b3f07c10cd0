// The worker's side of `parent.name(...args)`.
import { defined } from '../shared/assert.js';
import type { Channel } from '../shared/channel/channel.js';
import type { Payload } from '../shared/frames/payloads.js';
import { Message } from '../shared/protocol/messages.js';
import { decodeValue } from '../shared/values/codec.js';

export class ParentCalls {
  readonly #channel: Channel;
  readonly #pending = new Map<number, { resolve(result: unknown): void; reject(error: unknown): void }>();
  /** Each call gets a number, which the parent repeats in its answer. */
  #lastNumber = 0;

  constructor(channel: Channel, decodeResult: (payload: Payload) => unknown) {
    this.#channel = channel;
    channel.on(Message.parentReturned, ([number, result]) => this.#settle(number, () => decodeResult(result)));
    channel.on(Message.parentThrew, ([number, error]) =>
      this.#settle(number, () => {
        throw decodeValue(error);
      }),
    );
  }

  /** `callId` identifies the job that makes the call. */
  send(callId: number, request: Payload): Promise<unknown> {
    const number = ++this.#lastNumber;
    this.#channel.sendFor(callId, Message.parentCall, [number, request]);
    return new Promise((resolve, reject) => this.#pending.set(number, { resolve, reject }));
  }

  #settle(number: number, readAnswer: () => unknown): void {
    const call = defined(this.#pending.get(number), 'the parent answers each call once');
    this.#pending.delete(number);
    try {
      call.resolve(readAnswer());
    } catch (error) {
      call.reject(error);
    }
  }
}
