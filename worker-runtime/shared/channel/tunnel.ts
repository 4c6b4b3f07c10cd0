import { Duplex } from 'node:stream';
import { MAX_FRAME_PAYLOAD, NO_PAYLOAD } from '../frames/frames.js';
import { Message } from '../protocol/messages.js';
import type { Payload } from '../frames/payloads.js';
import type { Channel } from './channel.js';

/** How much may be on its way unread. The channel itself never pauses, since heartbeats travel there too. */
const WINDOW_BYTES = 2 ** 20;

/** The id of a `bytesEnded` frame. */
const Ended = { writing: 0, altogether: 1 } as const;

/** One end of a byte stream inside a channel. It stands in for a socket where none can be passed. */
export class Tunnel extends Duplex {
  readonly #channel: Pick<Channel, 'send'>;
  readonly #setWaiting: (isWaiting: boolean) => void;
  #unreadThere = 0;
  #unreadHere = 0;
  #onRoom: (() => void) | undefined;
  #isReading = false;
  #hasReadAll = false;
  #isOtherEndGone = false;

  /** `setWaiting` hears whether a socket in this state would keep its process alive. */
  constructor(channel: Pick<Channel, 'send'>, allowHalfOpen: boolean, setWaiting: (isWaiting: boolean) => void) {
    super({ allowHalfOpen });
    this.#channel = channel;
    this.#setWaiting = setWaiting;
  }

  /** Returns false for a frame that is not the tunnel's. */
  receive(type: number, id: number, payload: Payload): boolean {
    if (type !== Message.bytes && type !== Message.bytesRead && type !== Message.bytesEnded) return false;
    const bytes = Buffer.from(payload as Buffer);
    // Listeners must not run inside the channel.
    process.nextTick(() => this.#handle(type, id, bytes));
    return true;
  }

  /** What has arrived can still be read. A write fails from now on. */
  otherEndGone(): void {
    this.receive(Message.bytesEnded, Ended.altogether, NO_PAYLOAD);
  }

  override _read(): void {
    this.#isReading = true;
    if (this.#unreadHere > 0) this.#channel.send(Message.bytesRead, this.#unreadHere);
    this.#unreadHere = 0;
    this.#update();
  }

  override _write(chunk: Buffer, _encoding: unknown, callback: (error?: Error) => void): void {
    if (this.#isOtherEndGone) return callback(Object.assign(new Error('write EPIPE'), { code: 'EPIPE' }));
    for (let at = 0; at < chunk.length; at += MAX_FRAME_PAYLOAD) {
      this.#channel.send(Message.bytes, 0, Buffer.from(chunk.subarray(at, at + MAX_FRAME_PAYLOAD)));
    }
    this.#unreadThere += chunk.length;
    this.#onRoom = callback;
    this.#update();
  }

  override _final(callback: () => void): void {
    this.#channel.send(Message.bytesEnded, Ended.writing);
    callback();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#channel.send(Message.bytesEnded, Ended.altogether);
    this.#update();
    callback(error);
  }

  #handle(type: number, id: number, bytes: Buffer): void {
    if (this.destroyed) return;
    if (type === Message.bytesRead) {
      this.#unreadThere -= id;
    } else if (type === Message.bytes) {
      this.#unreadHere += bytes.length;
      this.#isReading = false;
      this.push(bytes);
    } else {
      this.#isOtherEndGone ||= id === Ended.altogether;
      if (!this.#hasReadAll) this.push(null);
      this.#hasReadAll = true;
      // As a socket does, so that it ends even if nobody reads it.
      this.read(0);
    }
    this.#update();
  }

  #update(): void {
    const onRoom = this.#onRoom;
    const hasRoom = this.#unreadThere < WINDOW_BYTES || this.#isOtherEndGone;
    if (hasRoom) this.#onRoom = undefined;
    this.#setWaiting(!this.destroyed && (this.#onRoom !== undefined || (this.#isReading && !this.#hasReadAll)));
    if (hasRoom) onRoom?.();
  }
}
