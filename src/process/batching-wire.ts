import type { Socket } from 'node:net';
import { SocketReader } from '../../worker-runtime/shared/channel/socket-reader.js';
import type { Urgency, Wire, WireListener } from '../../worker-runtime/shared/channel/wire.js';
import { HEADER_BYTES, NO_PAYLOAD, writeHeader } from '../../worker-runtime/shared/frames/frames.js';

const BATCH_BYTES = 32_768;

/** The parent's end of a socket. Frames that are not urgent are batched into a single write. */
export class BatchingWire extends SocketReader implements Wire {
  readonly #outgoing: Socket;
  readonly #onWritten: () => void;
  #batch = NO_PAYLOAD;
  /** The part of the batch that has been filled but not written. */
  #from = 0;
  #to = 0;
  #isFlushDue = false;

  constructor(socket: Socket, listener: WireListener, outgoing = socket) {
    super(socket, listener);
    this.#outgoing = outgoing;
    this.#onWritten = () => listener.writable();
  }

  get isDelivered(): boolean {
    return this.#from === this.#to && this.#outgoing.writableLength === 0;
  }

  write(type: number, id: number, payload: Uint8Array, isUrgent: boolean): boolean {
    // An urgent frame cannot overtake bytes that the socket has already buffered, so keep that buffer short.
    if (this.#outgoing.writableLength > 0 && !isUrgent) return false;
    const bytes = HEADER_BYTES + payload.length;
    if (this.#to + bytes > this.#batch.length) {
      this.flush('now');
      // Allocate a new buffer, because the socket may still be writing from the old one.
      this.#batch = Buffer.allocUnsafeSlow(Math.max(bytes, BATCH_BYTES));
      this.#from = this.#to = 0;
    }
    writeHeader(this.#batch, this.#to, type, id, payload.length);
    this.#batch.set(payload, this.#to + HEADER_BYTES);
    this.#to += bytes;
    return true;
  }

  flush(urgency: Urgency): void {
    if (urgency !== 'soon') {
      const bytes = this.#batch.subarray(this.#from, this.#to);
      this.#from = this.#to;
      if (bytes.length > 0 && this.#outgoing.writable) this.#outgoing.write(bytes, this.#onWritten);
    } else if (!this.#isFlushDue) {
      this.#isFlushDue = true;
      process.nextTick(() => {
        this.#isFlushDue = false;
        this.flush('now');
      });
    }
  }
}
