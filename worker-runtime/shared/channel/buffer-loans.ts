// Passes shared buffers with a message. Their memory is freed as soon as no process holds them, so the sender goes on
// holding them until the receiver confirms that it holds them too.
import { ownArena } from '../buffers/arena.js';
import { WarmforkError } from '../errors.js';
import { sharedBuffersOf, withSharedBuffers, type SharedReference } from '../frames/shared-references.js';
import type { BufferRange } from '../protocol/bodies.js';
import { Message, type MessageKind } from '../protocol/messages.js';
import type { Urgency } from './wire.js';

type Send = <Body>(kind: MessageKind<Body>, body: Body, urgency: Urgency) => void;

export class BufferLoans {
  readonly #send: Send;
  /** The buffers of each message that the other side has not answered yet, oldest first. */
  readonly #lent: SharedReference[][] = [];
  /** The buffers of the next message that arrives. */
  #received: SharedReference[] | undefined;

  constructor(send: Send) {
    this.#send = send;
  }

  /** Call it just before a payload is sent. */
  lend(parts: Buffer[]): void {
    const buffers = sharedBuffersOf(parts) as ArrayBuffer[] | undefined;
    if (!buffers) return;
    const ranges = buffers.map(rangeOf);
    this.#lent.push(buffers);
    this.#send(Message.lendBuffers, ranges, 'quiet');
  }

  receive(ranges: BufferRange[]): void {
    this.#received = ranges.map(([id, bytes]) => take(id, bytes));
    this.#send(Message.buffersTaken, undefined, 'soon');
  }

  endOldestLoan(): void {
    this.#lent.shift();
  }

  /** Call it for each payload that arrives in parts, as one with shared buffers always does. */
  addReceived(parts: Buffer[]): void {
    if (this.#received) withSharedBuffers(parts, this.#received);
    this.#received = undefined;
  }

  end(): void {
    this.#lent.length = 0;
    this.#received = undefined;
  }
}

/** A buffer may have been detached while its job was queued. It is then sent as an empty range, which is refused. */
function rangeOf(buffer: ArrayBuffer): BufferRange {
  return buffer.byteLength === 0 ? [0, 0] : [ownArena().idOf(buffer), buffer.byteLength];
}

/** A failure must fail only the job that needs the buffer, and not the channel. */
function take(id: number, bytes: number): SharedReference {
  if (bytes === 0) return new WarmforkError('ERR_SERIALIZE', 'A shared buffer was detached before it was sent.');
  try {
    return ownArena().open(id, bytes);
  } catch (error) {
    return error as Error;
  }
}
