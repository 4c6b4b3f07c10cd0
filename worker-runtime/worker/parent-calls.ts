// The worker's side of `parent.name(...args)`.
import { Message } from '../shared/protocol/messages.js';
import type { Payload } from '../shared/frames/payloads.js';
import type { Serializer } from '../shared/protocol/serializers.js';
import { decodeValue } from '../shared/values/codec.js';

export class ParentCalls {
  readonly #open = new Map<number, { resolve(result: unknown): void; reject(error: unknown): void }>();
  /** The parent counts them too. */
  #count = 0;

  /** Call it once for each question that has been sent. */
  nextAnswer(): Promise<unknown> {
    this.#count = (this.#count + 1) >>> 0;
    return new Promise((resolve, reject) => this.#open.set(this.#count, { resolve, reject }));
  }

  /** Returns false for a frame that is not an answer. */
  receive(type: number, id: number, payload: Payload, serializer: Serializer): boolean {
    if (type !== Message.answer && type !== Message.answerThrew) return false;
    const question = this.#open.get(id)!;
    this.#open.delete(id);
    try {
      if (type === Message.answer) question.resolve(serializer.decodeResult(payload));
      else question.reject(decodeValue(payload));
    } catch (undecodable) {
      question.reject(undecodable);
    }
    return true;
  }
}
