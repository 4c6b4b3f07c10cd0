// A frame is a 12-byte header and a payload. The call id sits in the header, so that a payload which cannot be decoded
// fails only its own job.
//
//   0 version   1 type   2 payload length (16 bits)   4 call id (32 bits)   8 checksum of the header (32 bits)
import { WarmforkError } from '../errors.js';

/** The call id of a frame that is not about a call. */
export const NO_CALL = 0;

export const HEADER_BYTES = 12;
export const MAX_FRAME_PAYLOAD = 0xffff;
export const NO_PAYLOAD: Buffer = Buffer.alloc(0);

// No UTF-8 text starts with this byte, so stray text is noticed at once.
const VERSION = 0xf9;

const MAX_REUSED_BYTES = 32;

type FrameHandler = (type: number, id: number, payload: Buffer) => void;

// Without a checksum, stray bytes could look like the header of a long frame, and the reader would wait for ever.
function checksum(type: number, id: number, length: number): number {
  return Math.imul((length << 8) | type, 0x9e3779b1) ^ Math.imul(id, 0x85ebca6b) ^ 0x5bd1e995;
}

function writeInt32(target: Buffer, at: number, value: number): void {
  target[at] = value;
  target[at + 1] = value >>> 8;
  target[at + 2] = value >>> 16;
  target[at + 3] = value >>> 24;
}

function readInt32(source: Buffer, at: number): number {
  // oxlint-disable-next-line typescript/no-non-null-assertion -- Runs for each frame, on a whole header.
  return source[at]! | (source[at + 1]! << 8) | (source[at + 2]! << 16) | (source[at + 3]! << 24);
}

export function writeHeader(target: Buffer, at: number, type: number, id: number, length: number): void {
  writeInt32(target, at, VERSION | (type << 8) | (length << 16));
  writeInt32(target, at + 4, id);
  writeInt32(target, at + 8, checksum(type, id, length));
}

export function protocolError(what: string): WarmforkError {
  return new WarmforkError('ERR_PROTOCOL', `The channel carried ${what}.`);
}

function checkVersion(byte: number | undefined): void {
  if (byte !== VERSION) throw protocolError('bytes that are not a frame of this version of warmfork');
}

/** Splits a byte stream into frames, copying each byte at most once. It cannot be used again after it has thrown. */
export class FrameDecoder {
  /** A frame handler can set this to make `push` stop after the current frame. */
  isPaused = false;
  readonly #onFrame: FrameHandler;
  readonly #header = Buffer.alloc(HEADER_BYTES);
  readonly #reusedByLength: Buffer[] = [NO_PAYLOAD];
  /** The header or payload that is arriving in pieces, and how much of it is there. */
  #partial: Buffer | undefined;
  #filled = 0;
  #type = 0;
  #id = 0;

  constructor(onFrame: FrameHandler) {
    this.#onFrame = onFrame;
  }

  /** Returns how many bytes it consumed: all, unless paused. A payload is valid only during the handler's call. */
  push(chunk: Buffer): number {
    let at = 0;
    while (at < chunk.length && !this.isPaused) {
      if (this.#partial) {
        at = this.#fill(this.#partial, chunk, at);
      } else if (chunk.length - at < HEADER_BYTES) {
        checkVersion(chunk[at]);
        this.#expect(this.#header);
      } else {
        at = this.#takePayload(this.#readHeader(chunk, at), chunk, at + HEADER_BYTES);
      }
    }
    return at;
  }

  #expect(partial: Buffer): void {
    this.#partial = partial;
    this.#filled = 0;
  }

  #fill(partial: Buffer, chunk: Buffer, at: number): number {
    const end = Math.min(chunk.length, at + partial.length - this.#filled);
    partial.set(chunk.subarray(at, end), this.#filled);
    this.#filled += end - at;
    if (this.#filled < partial.length) return end;
    this.#partial = undefined;
    if (partial === this.#header) return this.#takePayload(this.#readHeader(partial, 0), chunk, end);
    this.#onFrame(this.#type, this.#id, partial);
    return end;
  }

  #readHeader(source: Buffer, at: number): number {
    checkVersion(source[at]);
    const firstWord = readInt32(source, at);
    const length = firstWord >>> 16;
    this.#type = (firstWord >>> 8) & 0xff;
    this.#id = readInt32(source, at + 4) >>> 0;
    if (readInt32(source, at + 8) !== checksum(this.#type, this.#id, length)) throw protocolError('a damaged frame');
    return length;
  }

  #takePayload(length: number, chunk: Buffer, at: number): number {
    if (at + length > chunk.length) {
      this.#expect(Buffer.allocUnsafeSlow(length));
      return at;
    }
    this.#onFrame(this.#type, this.#id, this.#view(chunk, at, length));
    return at + length;
  }

  /** Creating a view costs more than copying a few bytes into a buffer that is used again. */
  #view(chunk: Buffer, at: number, length: number): Buffer {
    if (length > MAX_REUSED_BYTES) return chunk.subarray(at, at + length);
    const reused = (this.#reusedByLength[length] ??= Buffer.allocUnsafe(length));
    // oxlint-disable-next-line typescript/no-non-null-assertion -- Runs for each byte of a checked length.
    for (let index = 0; index < length; index++) reused[index] = chunk[at + index]!;
    return reused;
  }
}
