import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { now } from '../clock.js';
import { HEADER_BYTES, protocolError } from '../frames/frames.js';
import type { Addon } from '../system/addon.js';
import { startPolling, type PolledWire } from './busy-poll.js';
import { RING_BYTES, RingReader, RingWriter, TAIL } from './ring.js';
import { closeWindow } from './shared-memory.js';
import { SocketReader } from './socket-reader.js';
import type { ChildWire, Urgency, WireListener } from './wire.js';

const BELL = Uint8Array.of(0xfa);
/** Room that only urgent frames may use. */
const RESERVE_BYTES = 65_536;
/** How long to stay awake for more; and how soon after the last traffic data must come for that to be worth it. */
const POLL_MS = 0.1;
const BRISK_MS = 0.25;

export interface RingEnd {
  addon: Addon;
  window: ArrayBuffer;
  side: 'parent' | 'child';
}

/** Frames travel through two rings in shared memory. The socket only wakes the other side, and shows when it is gone. */
export class RingWire implements ChildWire, PolledWire {
  readonly isDelivered = true;
  isClosed = false;
  readonly #end: RingEnd;
  readonly #listener: WireListener;
  readonly #consume: (chunk: Buffer) => void;
  readonly #bell: SocketReader;
  readonly #out: RingWriter;
  readonly #in: RingReader;
  #isReading = false;
  #isFlushDue = false;
  #isWatched = false;
  #isBrisk = false;
  #isPaused = false;
  /** The time of the last traffic; undefined if that was since the last look, to spare each frame a look at the clock. */
  #quietSince: number | undefined = -Infinity;

  constructor(socket: Socket, end: RingEnd, listener: WireListener) {
    this.#end = end;
    this.#listener = listener;
    this.#consume = (chunk) => listener.bytes(chunk);
    const isParent = end.side === 'parent';
    this.#out = new RingWriter(end.window, isParent ? 0 : RING_BYTES);
    this.#in = new RingReader(end.window, isParent ? RING_BYTES : 0);
    this.#bell = new SocketReader(socket, {
      bytes: (chunk) => this.#rung(chunk),
      broken: (fault) => {
        this.poll();
        this.#break(fault);
      },
    });
  }

  write(type: number, id: number, payload: Uint8Array, isUrgent: boolean): boolean {
    const out = this.#out;
    const bytes = HEADER_BYTES + payload.length + (isUrgent ? 0 : RESERVE_BYTES);
    while (!out.hasRoom(bytes) && !out.askForRoom(bytes)) {
      if (this.#end.side === 'parent') return false;
      this.flush('now');
      this.#end.addon.waitOnWord(out.words, TAIL, out.knownTail);
    }
    out.write(type, id, payload);
    return true;
  }

  flush(urgency: Urgency): void {
    // The other core is watching that word, so each store to it is slow.
    if (urgency === 'soon' && this.#isReading) {
      this.#isFlushDue = true;
      return;
    }
    this.#isFlushDue = false;
    this.#out.publish();
    if (urgency === 'quiet') return;
    if (this.#out.mustWakeReader()) this.#ring();
    if (this.#isBrisk) this.#watch();
    this.#quietSince = this.#isWatched ? undefined : now();
  }

  poll(): boolean {
    if (this.#isReading || this.isClosed) return false;
    if (this.#in.isEmpty) return true;
    this.#isReading = true;
    try {
      this.#in.read(this.#consume);
    } catch (fault) {
      this.#break(fault);
    }
    this.#isReading = false;
    if (this.isClosed) return false;
    if (this.#isFlushDue) this.flush('now');
    this.#quietSince = undefined;
    if (!this.#in.mustWakeWriter()) return true;
    if (this.#end.side === 'parent') this.#end.addon.wakeWord(this.#in.words, TAIL);
    else this.#ring();
    return true;
  }

  setPaused(isPaused: boolean): void {
    this.#isPaused = isPaused;
    if (!isPaused && !this.isClosed) this.#watch();
  }

  block(sleep: () => boolean): boolean {
    if (this.#in.trySleep() && !sleep()) return false;
    // A bell that came with no frame would end every sleep at once. Others can wait for the event loop.
    if (this.#in.isEmpty) this.#bell.poll();
    this.poll();
    // The next frame may be a job, which the event loop has to hear of.
    this.#watch();
    return true;
  }

  look(time: number, mayWait: boolean): 'busy' | 'waiting' | 'asleep' {
    if (this.isClosed || this.#isPaused) {
      this.#isWatched = false;
      return 'asleep';
    }
    const hadTraffic = this.#quietSince === undefined;
    this.#quietSince ??= time;
    if (this.#in.isEmpty) {
      if (mayWait && this.#isBrisk && time - this.#quietSince < POLL_MS) return hadTraffic ? 'busy' : 'waiting';
      this.#isWatched = !this.#in.trySleep();
      if (!this.#isWatched) return 'asleep';
    }
    this.#receive(time);
    return 'busy';
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.#bell.close();
    // Not at once: a read of it may be further up the stack.
    queueMicrotask(() => closeWindow(this.#end.addon, this.#end.window));
  }

  #receive(time: number): void {
    this.#isBrisk = time - (this.#quietSince ?? time) < BRISK_MS;
    this.poll();
  }

  #rung(chunk: Buffer): void {
    if (chunk.some((byte) => byte !== BELL[0])) throw protocolError('bytes that are not from this version of warmfork');
    this.#watch();
    if (!this.#in.isEmpty && !this.#isPaused) this.#receive(now());
    this.#listener.writable();
  }

  #watch(): void {
    if (this.#isWatched) return;
    this.#isWatched = true;
    this.#in.stayAwake();
    startPolling(this);
  }

  #ring(): void {
    try {
      writeSync(this.#bell.handle?.fd ?? -1, BELL);
    } catch {
      // Either the other side has plenty of bells to hear, or it is gone, which reading will show.
    }
  }

  #break(fault: unknown): void {
    if (this.isClosed) return;
    this.close();
    this.#listener.broken(fault);
  }
}
