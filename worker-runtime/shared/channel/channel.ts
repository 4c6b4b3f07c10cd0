import Denque from 'denque';
import { NO_CALL, protocolError } from '../frames/frames.js';
import { fitsInFrame, toFrames, type Frame, type Payload } from '../frames/payloads.js';
import { Message, type MessageKind } from '../protocol/messages.js';
import { BufferLoans } from './buffer-loans.js';
import { Inbox, type Arrival } from './inbox.js';
import type { Urgency, Wire, WireListener } from './wire.js';

/**
 * Reports progress in a transfer that takes several event loop turns. `sentPiece` means that queued frames have been
 * written, after waiting for room in the wire. `gotOutput` is about the process's stdout or stderr.
 */
export type Transfer = Arrival | 'sentPiece' | 'gotOutput';

interface Receiver<Body> {
  decode(this: void, payload: Payload): Body;
  handler(this: void, body: Body, callId: number): void;
}

/** Sends and receives messages of any size, in order, over any kind of wire. After `close`, messages are dropped. */
export class Channel {
  onTransfer: ((transfer: Transfer) => void) | undefined;
  /** Called before each message's handler. */
  onMessage: (() => void) | undefined;
  readonly #wire: Wire;
  readonly #inbox: Inbox;
  /** Indexed by message type. */
  readonly #receivers: Receiver<unknown>[] = [];
  /** Frames for which the wire had no room. The urgent ones go first. */
  readonly #waiting = new Denque<Frame>();
  readonly #urgent = new Denque<Frame>();
  readonly #loans = new BufferLoans((kind, body, urgency) => this.sendFor(NO_CALL, kind, body, urgency));

  constructor(openWire: (listener: WireListener) => Wire, broken: WireListener['broken']) {
    const inbox = (this.#inbox = new Inbox({
      message: (type, callId, payload) => this.deliver(type, callId, payload),
      arrived: (arrival) => this.onTransfer?.(arrival),
      setPaused: (isPaused) => this.#wire.setPaused(isPaused),
      failed: (fault) => {
        this.close();
        broken(fault);
      },
    }));
    this.#wire = openWire({
      bytes: (chunk) => inbox.push(chunk),
      writable: () => this.#writeWaitingFrames(),
      broken: (fault) => inbox.whenCaughtUp(() => broken(fault)),
    });
    this.on(Message.lendBuffers, (ranges) => this.#loans.receive(ranges));
    this.on(Message.buffersTaken, () => this.#loans.endOldestLoan());
  }

  get isClosed(): boolean {
    return this.#wire.isClosed;
  }

  /** Whether the other side would find everything that `sendAhead` has sent, if it polled now. */
  get isDelivered(): boolean {
    return this.#urgent.isEmpty() && this.#wire.isDelivered;
  }

  /**
   * Sets the handler for one kind of message, in place of any earlier one. A handler must not run user code. If it
   * throws, or a message has no handler, the channel breaks.
   */
  on<Body>({ type, decode }: MessageKind<Body>, handler: (body: Body, callId: number) => void): this {
    this.#receivers[type] = { decode, handler };
    return this;
  }

  deliver(type: number, callId: number, payload: Payload): void {
    const receiver = this.#receivers[type];
    if (!receiver) throw protocolError(`a frame of unexpected type ${type}`);
    if (Array.isArray(payload)) this.#loans.addReceived(payload);
    this.onMessage?.();
    receiver.handler(receiver.decode(payload), callId);
  }

  send(kind: MessageKind<undefined>): void;
  send<Body>(kind: MessageKind<Body>, body: NoInfer<Body>): void;
  send<Body>(kind: MessageKind<Body | undefined>, body?: Body): void {
    this.sendFor(NO_CALL, kind, body);
  }

  /** Sends a message about a call. The parent may have to queue it, so the body's bytes must not change afterwards. */
  sendFor<Body>(callId: number, kind: MessageKind<Body>, body: NoInfer<Body>, urgency: Urgency = 'now'): void {
    if (this.isClosed) return;
    const payload = kind.encode(body);
    if (Array.isArray(payload)) this.#loans.lend(payload);
    if (!this.#hasWaitingFrames && fitsInFrame(payload) && this.#wire.write(kind.type, callId, payload, false))
      return this.#wire.flush(urgency);
    for (const frame of toFrames(kind.type, callId, payload)) this.#waiting.push(frame);
    this.#writeWaitingFrames();
  }

  /** Sends a single-frame message ahead of all queued frames, even in the middle of a multi-frame message. */
  sendAhead<Body>(kind: MessageKind<Body>, body: NoInfer<Body>, callId = NO_CALL): void {
    if (this.isClosed) return;
    for (const frame of toFrames(kind.type, callId, kind.encode(body))) this.#urgent.push(frame);
    if (this.#urgent.length === 1) this.#writeWaitingFrames();
  }

  flush(): void {
    if (!this.isClosed) this.#wire.flush('now');
  }

  /** Delivers the messages that have already arrived. Returns false if some may still be undelivered. */
  poll(): boolean {
    return !this.#inbox.isPaused && this.#wire.poll() && !this.#inbox.isPaused;
  }

  /** Delivers everything that the other side sent. Call it once the other side is gone. */
  readToEnd(): Promise<void> {
    this.#wire.poll();
    return new Promise((resolve) => this.#inbox.whenCaughtUp(resolve));
  }

  close(): void {
    this.#inbox.close();
    this.#wire.close();
    this.#waiting.clear();
    this.#loans.end();
  }

  get #hasWaitingFrames(): boolean {
    return !this.#waiting.isEmpty() || !this.#urgent.isEmpty();
  }

  #writeWaitingFrames(): void {
    if (this.isClosed || !this.#hasWaitingFrames) return;
    this.#writeWhileRoom(this.#urgent, true);
    if (this.#urgent.isEmpty() && this.#writeWhileRoom(this.#waiting, false)) this.onTransfer?.('sentPiece');
    this.#wire.flush('now');
  }

  /** Returns whether any frame was written. */
  #writeWhileRoom(frames: Denque<Frame>, isUrgent: boolean): boolean {
    const { length } = frames;
    for (let frame = frames.peekFront(); frame; frame = frames.peekFront()) {
      if (!this.#wire.write(...frame, isUrgent)) break;
      frames.shift();
    }
    return frames.length < length;
  }
}
