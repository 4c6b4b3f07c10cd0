// A queue of bytes in shared memory, with one writing and one reading process. The counters only grow, and wrap at
// 2^32. Bytes count as written once `head` covers them, so a crash never leaves half a frame.
import { HEADER_BYTES, protocolError, writeHeader } from '../frames/frames.js';

/** Holds a megabyte and the next. Only the pages that get used take memory. */
const CAPACITY = 2 ** 21;
const CONTROL_BYTES = 256;
export const RING_BYTES = CONTROL_BYTES + CAPACITY;

/** An empty ring starts again at its first byte once it has got this far, so that small messages stay on a few pages. */
const REWIND_AFTER = 8192;

// Words that different processes write lie on different cache lines.
const HEAD = 0;
/** The value of the counters at which the ring's first byte lies. It changes only while the ring is empty. */
const ORIGIN = 1;
export const TAIL = 16;
const READER_IS_AWAKE = 32;
const WRITER_WAITS = 48;

const wrappedHeader = Buffer.alloc(HEADER_BYTES);

class Ring {
  readonly words: Int32Array;
  protected readonly data: Buffer;

  constructor(memory: ArrayBuffer, offset: number) {
    this.words = new Int32Array(memory, offset, CONTROL_BYTES / 4);
    this.data = Buffer.from(memory, offset + CONTROL_BYTES, CAPACITY);
  }

  protected offsetOf(counter: number): number {
    return (counter - this.words[ORIGIN]!) & (CAPACITY - 1);
  }
}

export class RingWriter extends Ring {
  /** As last read: there is at least this much room. */
  knownTail = 0;
  #head = 0;

  hasRoom(bytes: number): boolean {
    if (CAPACITY - ((this.#head - this.knownTail) | 0) >= bytes) return true;
    this.knownTail = Atomics.load(this.words, TAIL);
    return CAPACITY - ((this.#head - this.knownTail) | 0) >= bytes;
  }

  /** Asks the reader to say when it has made room. Returns true if it has meanwhile. */
  askForRoom(bytes: number): boolean {
    Atomics.store(this.words, WRITER_WAITS, 1);
    return this.hasRoom(bytes);
  }

  write(type: number, id: number, payload: Uint8Array): void {
    let at = this.offsetOf(this.#head);
    if (at >= REWIND_AFTER && Atomics.load(this.words, TAIL) === this.#head) {
      this.words[ORIGIN] = this.#head;
      at = 0;
    }
    const bytes = HEADER_BYTES + payload.length;
    if (at + bytes <= CAPACITY) {
      writeHeader(this.data, at, type, id, payload.length);
      if (payload.length > 0) this.data.set(payload, at + HEADER_BYTES);
    } else {
      writeHeader(wrappedHeader, 0, type, id, payload.length);
      this.#copyAround(wrappedHeader, at);
      this.#copyAround(payload, (at + HEADER_BYTES) % CAPACITY);
    }
    this.#head = (this.#head + bytes) | 0;
  }

  publish(): void {
    Atomics.store(this.words, HEAD, this.#head);
  }

  /** After `publish`. True once for each time that the reader has gone to sleep. */
  mustWakeReader(): boolean {
    return Atomics.load(this.words, READER_IS_AWAKE) === 0 && Atomics.exchange(this.words, READER_IS_AWAKE, 1) === 0;
  }

  #copyAround(bytes: Uint8Array, at: number): void {
    this.data.set(bytes.subarray(0, CAPACITY - at), at);
    this.data.set(bytes.subarray(CAPACITY - at), 0);
  }
}

export class RingReader extends Ring {
  #tail = 0;

  get isEmpty(): boolean {
    return Atomics.load(this.words, HEAD) === this.#tail;
  }

  /** Passes on what has been published, in place, and then frees it. */
  read(consume: (chunk: Buffer) => void): void {
    const head = Atomics.load(this.words, HEAD);
    const count = (head - this.#tail) | 0;
    if (count < 0 || count > CAPACITY) throw protocolError('a damaged count in its shared memory');
    const from = this.offsetOf(this.#tail);
    consume(this.data.subarray(from, from + count));
    if (from + count > CAPACITY) consume(this.data.subarray(0, from + count - CAPACITY));
    Atomics.store(this.words, TAIL, (this.#tail = head));
  }

  /** After `read`. True once for each time that the writer has asked for room. */
  mustWakeWriter(): boolean {
    return Atomics.load(this.words, WRITER_WAITS) === 1 && Atomics.exchange(this.words, WRITER_WAITS, 0) === 1;
  }

  stayAwake(): void {
    Atomics.store(this.words, READER_IS_AWAKE, 1);
  }

  /** Returns false if something came first. Otherwise the writer will wake this side. */
  trySleep(): boolean {
    Atomics.store(this.words, READER_IS_AWAKE, 0);
    return this.isEmpty;
  }
}
