import { NO_PAYLOAD } from '../frames/frames.js';
import type { MessageType } from '../protocol/messages.js';
import { fitsInFrame, toFrames, type Frame, type MessageHandler, type Payload } from '../frames/payloads.js';
import { Inbox, type Arrival } from './inbox.js';
import type { Urgency, Wire, WireListener } from './wire.js';

/** Traffic that takes several turns of the event loop. `sentPiece`: the other side has made room for what was waiting. */
export type Transfer = Arrival | 'sentPiece';

export interface ChannelListener {
  /** A throw breaks the channel. It must not run user code, and must `keep` a payload that it needs later. */
  message: MessageHandler;
  broken: WireListener['broken'];
}

/** Messages of any size in both directions, in order, over either kind of wire. After its end they are dropped. */
export class Channel {
  onTransfer: ((transfer: Transfer) => void) | undefined;
  readonly #wire: Wire;
  readonly #inbox: Inbox;
  /** Frames for which the wire had no room: `#next` from its end, and then `#later` from its start. */
  #next: Frame[] = [];
  #later: Frame[] = [];
  readonly #urgent: Frame[] = [];

  constructor(openWire: (listener: WireListener) => Wire, { message, broken }: ChannelListener) {
    const inbox = (this.#inbox = new Inbox({
      message,
      arrived: (arrival) => this.onTransfer?.(arrival),
      setPaused: (isPaused) => this.#wire.setPaused(isPaused),
      failed: (fault) => {
        this.close();
        broken(fault);
      },
    }));
    this.#wire = openWire({
      bytes: (chunk) => inbox.push(chunk),
      writable: () => this.#pump(),
      broken: (fault) => inbox.whenCaughtUp(() => broken(fault)),
    });
  }

  get isClosed(): boolean {
    return this.#wire.isClosed;
  }

  /** Whether the other side would find everything that was sent ahead, if it polled now. */
  get isDelivered(): boolean {
    return this.#urgent.length === 0 && this.#wire.isDelivered;
  }

  /** The payload must not change afterwards, unless this is a child, which sends all of it before returning. */
  send(type: MessageType, id = 0, payload: Payload = NO_PAYLOAD, urgency: Urgency = 'now'): void {
    if (this.isClosed) return;
    const isFirstInLine = this.#next.length + this.#later.length + this.#urgent.length === 0;
    if (isFirstInLine && fitsInFrame(payload) && this.#wire.write(type, id, payload, false))
      return this.#wire.flush(urgency);
    for (const frame of toFrames(type, id, payload)) this.#later.push(frame);
    this.#pump();
  }

  /** Sends a small message ahead of those that wait for room, even in the middle of one. */
  sendAhead(type: MessageType, id: number, payload: Payload): void {
    if (this.isClosed) return;
    this.#urgent.push(...toFrames(type, id, payload));
    if (this.#urgent.length === 1) this.#pump();
  }

  flush(): void {
    if (!this.isClosed) this.#wire.flush('now');
  }

  /** Delivers whatever has already arrived. Returns false if it cannot be sure that this was everything. */
  poll(): boolean {
    return !this.#inbox.isPaused && this.#wire.poll() && !this.#inbox.isPaused;
  }

  /** For when the other side is gone: delivers all that it had sent. */
  readToEnd(): Promise<void> {
    this.#wire.poll();
    return new Promise((resolve) => this.#inbox.whenCaughtUp(resolve));
  }

  close(): void {
    this.#inbox.close();
    this.#wire.close();
    this.#next = [];
    this.#later = [];
  }

  #pump(): void {
    if (this.isClosed || this.#next.length + this.#later.length + this.#urgent.length === 0) return;
    const wire = this.#wire;
    const unsent = this.#urgent.findIndex((frame) => !wire.write(...frame, true));
    this.#urgent.splice(0, unsent < 0 ? Infinity : unsent);
    let hasWritten = false;
    while (unsent < 0) {
      if (this.#next.length === 0) this.#next = this.#later.splice(0).toReversed();
      const frame = this.#next.at(-1);
      if (!frame || !wire.write(...frame, false)) break;
      this.#next.pop();
      hasWritten = true;
    }
    if (hasWritten) this.onTransfer?.('sentPiece');
    wire.flush('now');
  }
}
