// A message that does not fit in one frame is split into many, so that an urgent message can be sent between them. Each
// part of it is received into its own memory, which a decoded Buffer can then use without another copy.
import { MAX_FRAME_PAYLOAD, protocolError } from './frames.js';
import { allocatePart } from './large-buffers.js';

/** A message's bytes: a single buffer, or a list of parts (the body, followed by its attachments). */
export type Payload = Buffer | Buffer[];
export type Frame = [type: number, id: number, payload: Uint8Array];
export type MessageHandler = (type: number, id: number, payload: Payload) => void;

/**
 * Frame types of a split message. A PART frame begins a part and gives its length. BYTES frames carry the part's data.
 * A WHOLE frame ends the message and gives its type.
 */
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

/** Copies a received payload if necessary, so that it stays valid after its handler returns. */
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

/** Reassembles the messages that `toFrames` has split. */
export class Assembler {
  readonly #onMessage: MessageHandler;
  #parts: Buffer[] = [];
  /** How many bytes of the last part have yet to arrive. */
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
      this.#onMessage(payload.readUInt8(0), id, this.#parts.splice(0));
    } else {
      throw protocolError('a piece of a message out of turn');
    }
  }
}
