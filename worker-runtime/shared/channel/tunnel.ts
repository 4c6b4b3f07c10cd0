import { Duplex } from 'node:stream';
import { MAX_FRAME_PAYLOAD } from '../frames/frames.js';
import { Message } from '../protocol/messages.js';
import type { Channel } from './channel.js';

/** How much may be on its way unread. The channel itself never pauses, since heartbeats travel there too. */
const WINDOW_BYTES = 2 ** 20;

/** One end of a byte stream inside a channel. It stands in for a socket where none can be passed. */
export class Tunnel extends Duplex {
  readonly #channel: Channel;
  readonly #setWaiting: (isWaiting: boolean) => void;
  #unreadThere = 0;
  #unreadHere = 0;
  #onRoom: (() => void) | undefined;
  #isReading = false;
  #hasReadAll = false;
  #isOtherEndGone = false;

  /** `setWaiting` hears whether a socket in this state would keep its process alive. */
  constructor(channel: Channel, allowHalfOpen: boolean, setWaiting: (isWaiting: boolean) => void) {
    super({ allowHalfOpen });
    this.#channel = channel;
    this.#setWaiting = setWaiting;
    channel.on(Message.tunnelData, (data) => this.#later(() => this.#pushData(data)));
    channel.on(Message.tunnelRead, ({ byteCount }) => this.#later(() => (this.#unreadThere -= byteCount)));
    channel.on(Message.tunnelEnded, (how) => this.#later(() => this.#pushEnd(how === 'altogether')));
  }

  /** What has arrived can still be read. A write fails from now on. */
  otherEndGone(): void {
    this.#later(() => this.#pushEnd(true));
  }

  override _read(): void {
    this.#isReading = true;
    if (this.#unreadHere > 0) this.#channel.send(Message.tunnelRead, { byteCount: this.#unreadHere });
    this.#unreadHere = 0;
    this.#update();
  }

  override _write(chunk: Buffer, _encoding: unknown, callback: (error?: Error) => void): void {
    if (this.#isOtherEndGone) return callback(Object.assign(new Error('write EPIPE'), { code: 'EPIPE' }));
    for (let at = 0; at < chunk.length; at += MAX_FRAME_PAYLOAD) {
      this.#channel.send(Message.tunnelData, Buffer.from(chunk.subarray(at, at + MAX_FRAME_PAYLOAD)));
    }
    this.#unreadThere += chunk.length;
    this.#onRoom = callback;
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
    this.#unreadHere += data.length;
    this.#isReading = false;
    this.push(data);
  }

  #pushEnd(isOtherEndGone: boolean): void {
    this.#isOtherEndGone ||= isOtherEndGone;
    if (!this.#hasReadAll) this.push(null);
    this.#hasReadAll = true;
    // A socket does the same, so that it ends even if nobody reads it.
    this.read(0);
  }

  #update(): void {
    const onRoom = this.#onRoom;
    const hasRoom = this.#unreadThere < WINDOW_BYTES || this.#isOtherEndGone;
    if (hasRoom) this.#onRoom = undefined;
    this.#setWaiting(!this.destroyed && (this.#onRoom !== undefined || (this.#isReading && !this.#hasReadAll)));
    if (hasRoom) onRoom?.();
  }
}
