import { Duplex } from 'node:stream';
import { MAX_FRAME_PAYLOAD } from '../frames/frames.js';
import { Message } from '../protocol/messages.js';
import type { Channel } from './channel.js';

/** The flow-control window: how much may be sent but unread. The channel cannot pause, as it carries heartbeats. */
const WINDOW_BYTES = 2 ** 20;

/** One end of a byte stream inside a channel. It replaces a socket for a remote process, which cannot be given one. */
export class Tunnel extends Duplex {
  readonly #channel: Channel;
  readonly #setWaiting: (isWaiting: boolean) => void;
  #unreadByPeer = 0;
  #unacknowledged = 0;
  #finishWrite: (() => void) | undefined;
  #isReading = false;
  #hasReadAll = false;
  #isOtherEndGone = false;

  /** `setWaiting` is told whether the process should stay alive, as it would for a real socket in the same state. */
  constructor(channel: Channel, allowHalfOpen: boolean, setWaiting: (isWaiting: boolean) => void) {
    super({ allowHalfOpen });
    this.#channel = channel;
    this.#setWaiting = setWaiting;
    channel.on(Message.tunnelData, (data) => this.#later(() => this.#pushData(data)));
    channel.on(Message.tunnelRead, ({ byteCount }) => this.#later(() => (this.#unreadByPeer -= byteCount)));
    channel.on(Message.tunnelEnded, (how) => this.#later(() => this.#pushEnd(how === 'altogether')));
  }

  /** Data that has already arrived can still be read, but later writes fail with EPIPE. */
  otherEndGone(): void {
    this.#later(() => this.#pushEnd(true));
  }

  override _read(): void {
    this.#isReading = true;
    if (this.#unacknowledged > 0) this.#channel.send(Message.tunnelRead, { byteCount: this.#unacknowledged });
    this.#unacknowledged = 0;
    this.#update();
  }

  override _write(chunk: Buffer, _encoding: unknown, callback: (error?: Error) => void): void {
    if (this.#isOtherEndGone) return callback(Object.assign(new Error('write EPIPE'), { code: 'EPIPE' }));
    for (let at = 0; at < chunk.length; at += MAX_FRAME_PAYLOAD) {
      this.#channel.send(Message.tunnelData, Buffer.from(chunk.subarray(at, at + MAX_FRAME_PAYLOAD)));
    }
    this.#unreadByPeer += chunk.length;
    this.#finishWrite = callback;
    this.#update();
  }

  override _final(callback: () => void): void {
    this.#channel.send(Message.tunnelEnded, 'writing');
    callback();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#channel.send(Message.tunnelEnded, 'altogether');
    this.#update();
    callback(error);
  }

  /** The stream's listeners are user code, which must not run inside a channel's handler. */
  #later(action: () => unknown): void {
    process.nextTick(() => {
      if (this.destroyed) return;
      action();
      this.#update();
    });
  }

  #pushData(data: Buffer): void {
    this.#unacknowledged += data.length;
    this.#isReading = false;
    this.push(data);
  }

  #pushEnd(isOtherEndGone: boolean): void {
    this.#isOtherEndGone ||= isOtherEndGone;
    if (!this.#hasReadAll) this.push(null);
    this.#hasReadAll = true;
    // As in `net.Socket`, this makes the stream emit `end` even if nobody is reading it.
    this.read(0);
  }

  #update(): void {
    const finishWrite = this.#finishWrite;
    const hasRoom = this.#unreadByPeer < WINDOW_BYTES || this.#isOtherEndGone;
    if (hasRoom) this.#finishWrite = undefined;
    this.#setWaiting(!this.destroyed && (this.#finishWrite !== undefined || (this.#isReading && !this.#hasReadAll)));
    if (hasRoom) finishWrite?.();
  }
}
