// A message that does not fit in a frame travels in many, so that an urgent one can get between them, and each of its
// parts arrives in memory of its own that a Buffer can take over without another copy.
import { MAX_FRAME_PAYLOAD, protocolError } from './frames.js';
import { allocatePart } from './large-buffers.js';

/** One piece of bytes; or a body, and after it attachments. */
export type Payload = Buffer | Buffer[];
export type Frame = [type: number, id: number, payload: Uint8Array];
export type MessageHandler = (type: number, id: number, payload: Payload) => void;

/** Frame types beside those of messages: a part's length; some of its bytes; the type of the message now complete. */
const PART = 253;
const BYTES = 254;
const WHOLE = 255;
const LENGTH_BYTES = 6;

export const partsOf = (payload: Payload): Buffer[] => (Array.isArray(payload) ? payload : [payload]);

export function sizeOf(payload: Payload): number {
  return Array.isArray(payload) ? payload.reduce((sum, part) => sum + part.length, 0) : payload.length;
}

export function fitsInFrame(payload: Payload): payload is Buffer {
  return !Array.isArray(payload) && payload.length <= MAX_FRAME_PAYLOAD;
}

/** Makes a received payload outlast its handler. */
export function keep(payload: Payload): Payload {
  if (Array.isArray(payload)) return payload;
  const copy = Buffer.allocUnsafe(payload.length);
  copy.set(payload);
  return copy;
}

export function toFrames(type: number, id: number, payload: Payload): Frame[] {
  if (fitsInFrame(payload)) return [[type, id, payload]];
  const frames: Frame[] = [];
  for (const part of partsOf(payload)) {
    const length = Buffer.allocUnsafe(LENGTH_BYTES);
    length.writeUIntLE(part.length, 0, LENGTH_BYTES);
    frames.push([PART, id, length]);
    for (let at = 0; at < part.length; at += MAX_FRAME_PAYLOAD) {
      frames.push([BYTES, id, part.subarray(at, at + MAX_FRAME_PAYLOAD)]);
    }
  }
  frames.push([WHOLE, id, Uint8Array.of(type)]);
  return frames;
}

/** Puts messages together again. */
export class Assembler {
  readonly #onMessage: MessageHandler;
  #parts: Buffer[] = [];
  /** Of the last part. */
  #missingBytes = 0;

  constructor(onMessage: MessageHandler) {
    this.#onMessage = onMessage;
  }

  get isMidMessage(): boolean {
    return this.#parts.length > 0;
  }

  push(type: number, id: number, payload: Buffer): void {
    if (type < PART) return this.#onMessage(type, id, payload);
    const part = this.#parts.at(-1);
    if (type === BYTES && part && payload.length <= this.#missingBytes) {
      part.set(payload, part.length - this.#missingBytes);
      this.#missingBytes -= payload.length;
    } else if (type === PART && this.#missingBytes === 0 && payload.length === LENGTH_BYTES) {
      this.#missingBytes = payload.readUIntLE(0, LENGTH_BYTES);
      this.#parts.push(allocatePart(this.#missingBytes));
    } else if (type === WHOLE && part && this.#missingBytes === 0 && payload.length === 1) {
      this.#onMessage(payload[0]!, id, this.#parts.splice(0));
    } else {
      throw protocolError('a piece of a message out of turn');
    }
  }
}
