import type { ParentChannel } from '../../worker-runtime/channel/channel.js';
import { SocketReader } from '../../worker-runtime/channel/socket-reader.js';
import { HEADER_BYTES, NO_PAYLOAD, writeHeader } from '../../worker-runtime/protocol/frames.js';
import type { MessageType } from '../../worker-runtime/protocol/messages.js';

const MAX_COPIED_PAYLOAD = 16_384;
const MAX_WRITE_BYTES = 2 ** 30;

/** The parent's end of a channel. Small frames are gathered into one write; large payloads are not copied. */
export class BatchingSocketChannel extends SocketReader implements ParentChannel {
  #batch = NO_PAYLOAD;
  /** The part of the batch that has been filled but not written. */
  #from = 0;
  #to = 0;
  #isFlushDue = false;

  get isDelivered(): boolean {
    return this.#from === this.#to && this.socket.writableLength === 0;
  }

  send(type: MessageType, id = 0, payload = NO_PAYLOAD): void {
    this.#append(type, id, payload);
    this.#flush();
  }

  sendSoon(type: MessageType, id: number, payload: Buffer): void {
    this.#append(type, id, payload);
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    process.nextTick(() => {
      this.#isFlushDue = false;
      this.#flush();
    });
  }

  #append(type: MessageType, id: number, payload: Buffer): void {
    const isCopied = payload.length <= MAX_COPIED_PAYLOAD;
    const bytes = HEADER_BYTES + (isCopied ? payload.length : 0);
    if (this.#to + bytes > this.#batch.length) {
      this.#flush();
      // The socket may still hold the old one.
      this.#batch = Buffer.allocUnsafeSlow(2 * MAX_COPIED_PAYLOAD);
      this.#from = this.#to = 0;
    }
    writeHeader(this.#batch, this.#to, type, id, payload.length);
    if (isCopied) this.#batch.set(payload, this.#to + HEADER_BYTES);
    this.#to += bytes;
    if (isCopied) return;
    this.#flush();
    for (let at = 0; at < payload.length; at += MAX_WRITE_BYTES)
      this.#write(payload.subarray(at, at + MAX_WRITE_BYTES));
  }

  #flush(): void {
    if (this.#from < this.#to) this.#write(this.#batch.subarray(this.#from, this.#to));
    this.#from = this.#to;
  }

  #write(bytes: Buffer): void {
    if (this.socket.writable) this.socket.write(bytes);
  }
}
