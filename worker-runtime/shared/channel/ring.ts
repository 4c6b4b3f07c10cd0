// A ring buffer in shared memory, with one writing and one reading process. `head` and `tail` count bytes written and
// read, and wrap at 2^32. The reader sees only bytes before `head`, so a crash never leaves half a frame.
import { HEADER_BYTES, protocolError, writeHeader } from '../frames/frames.js';

/** 2 MiB, so a 1 MiB message can be written while the previous one is read. Untouched pages take no memory. */
const CAPACITY = 2 ** 21;
const CONTROL_BYTES = 256;
export const RING_BYTES = CONTROL_BYTES + CAPACITY;

/**
 * If the ring is empty and the write position is past this offset, writing restarts at the ring's first byte, so that
 * small messages reuse a few pages.
 */
const REWIND_AFTER = 8192;

/** This many bytes at the start of the ring stay in memory. The rest is freed when large messages have stopped. */
const KEPT_BYTES = 65_536;

// Indexes of the 32-bit control words. Words that different processes write are on different cache lines.
const HEAD = 0;
/** The counter value that corresponds to the ring's first byte. It changes only while the ring is empty. */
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
    // oxlint-disable-next-line typescript/no-non-null-assertion -- Runs for each frame. ORIGIN is a control word.
    return (counter - this.words[ORIGIN]!) & (CAPACITY - 1);
  }
}

export class RingWriter extends Ring {
  /** The tail when it was last loaded. The real tail is never behind it, so the free space is never overestimated. */
  knownTail = 0;
  /** Set by each write past KEPT_BYTES. The caller resets it. */
  hasWrittenPastKept = false;
  #head = 0;

  hasRoom(bytes: number): boolean {
    if (CAPACITY - ((this.#head - this.knownTail) | 0) >= bytes) return true;
    this.knownTail = Atomics.load(this.words, TAIL);
    return CAPACITY - ((this.#head - this.knownTail) | 0) >= bytes;
  }

  /** Asks the reader for a wake-up when it frees space. Returns true if there is already enough. */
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
    if (at + bytes > KEPT_BYTES) this.hasWrittenPastKept = true;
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

  /** The bytes whose pages may be freed, or undefined if the reader has not read everything yet. */
  get freeableBytes(): Buffer | undefined {
    return Atomics.load(this.words, TAIL) === this.#head ? this.data.subarray(KEPT_BYTES) : undefined;
  }

  publish(): void {
    Atomics.store(this.words, HEAD, this.#head);
  }

  /** Call it after `publish`. Returns true once for each time that the reader has gone to sleep. */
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

  /** Passes the published bytes to `consume` without copying them, and then frees their space. */
  read(consume: (chunk: Buffer) => void): void {
    const head = Atomics.load(this.words, HEAD);
    const count = (head - this.#tail) | 0;
    if (count < 0 || count > CAPACITY) throw protocolError('a damaged count in its shared memory');
    const from = this.offsetOf(this.#tail);
    consume(this.data.subarray(from, from + count));
    if (from + count > CAPACITY) consume(this.data.subarray(0, from + count - CAPACITY));
    this.#tail = head;
    Atomics.store(this.words, TAIL, head);
  }

  /** Call it after `read`. Returns true once for each time that the writer has asked for room. */
  mustWakeWriter(): boolean {
    return Atomics.load(this.words, WRITER_WAITS) === 1 && Atomics.exchange(this.words, WRITER_WAITS, 0) === 1;
  }

  stayAwake(): void {
    Atomics.store(this.words, READER_IS_AWAKE, 1);
  }

  /** Marks the reader as asleep, so that the writer will wake it. Returns false if data has already arrived. */
  trySleep(): boolean {
    Atomics.store(this.words, READER_IS_AWAKE, 0);
    return this.isEmpty;
  }
}
