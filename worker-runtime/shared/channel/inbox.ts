// Turns a wire's bytes into messages. A worker can emit events far faster than the parent's listeners run, so after
// every EVENTS_PER_TURN events the inbox pauses the wire and lets the event loop turn.
import { setImmediate } from 'node:timers';
import { FrameDecoder } from '../frames/frames.js';
import { Assembler, type MessageHandler } from '../frames/payloads.js';
import { Message } from '../protocol/messages.js';

/** `gotPiece`, `gotWhole`: part or the end of a multi-frame message. `gotFlood`: too many events for one turn. */
export type Arrival = 'gotPiece' | 'gotWhole' | 'gotFlood';

export interface InboxListener {
  message: MessageHandler;
  arrived(arrival: Arrival): void;
  setPaused(isPaused: boolean): void;
  /** A handler or the decoder threw while buffered bytes were being delivered after a pause. */
  failed(fault: unknown): void;
}

const EVENTS_PER_TURN = 64;

export class Inbox {
  readonly #listener: InboxListener;
  readonly #decoder: FrameDecoder;
  /** Bytes that were read from the wire but not yet decoded, because the inbox is paused. */
  readonly #held: Buffer[] = [];
  readonly #onCaughtUp: (() => void)[] = [];
  #eventCount = 0;
  #isClosed = false;

  constructor(listener: InboxListener) {
    this.#listener = listener;
    const assembler = new Assembler((type, id, payload) => {
      if (Array.isArray(payload)) listener.arrived('gotWhole');
      if ((type === Message.event.type || type === Message.parentCall.type) && ++this.#eventCount === EVENTS_PER_TURN)
        this.#pause();
      listener.message(type, id, payload);
    });
    this.#decoder = new FrameDecoder((type, id, payload) => {
      if (this.#isClosed) return;
      assembler.push(type, id, payload);
      if (assembler.isMidMessage) listener.arrived('gotPiece');
    });
  }

  get isPaused(): boolean {
    return this.#decoder.isPaused;
  }

  /** `chunk` needs to stay valid only during this call. */
  push(chunk: Buffer): void {
    const used = this.#decoder.push(chunk);
    if (used < chunk.length) this.#held.push(Buffer.from(chunk.subarray(used)));
  }

  /** Calls back once all bytes so far have been delivered, which may be at once. */
  whenCaughtUp(callback: () => void): void {
    if (this.isPaused) this.#onCaughtUp.push(callback);
    else callback();
  }

  close(): void {
    this.#isClosed = true;
    this.#held.length = 0;
  }

  #pause(): void {
    this.#eventCount = 0;
    this.#decoder.isPaused = true;
    this.#listener.setPaused(true);
    setImmediate(() => this.#resume());
  }

  #resume(): void {
    this.#decoder.isPaused = false;
    if (this.#held.length > 0) this.#listener.arrived('gotFlood');
    try {
      for (let chunk; !this.isPaused && (chunk = this.#held.shift());) {
        const used = this.#decoder.push(chunk);
        if (used < chunk.length) this.#held.unshift(chunk.subarray(used));
      }
    } catch (fault) {
      this.#listener.failed(fault);
    }
    if (this.isPaused) return;
    this.#listener.setPaused(false);
    for (const callback of this.#onCaughtUp.splice(0)) callback();
  }
}
