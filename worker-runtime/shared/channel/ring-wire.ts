import type { Socket } from 'node:net';
import { nextTick, now, systemClock, type CancelTimer } from '../clock.js';
import { HEADER_BYTES, protocolError } from '../frames/frames.js';
import type { Addon } from '../system/addon.js';
import { startPolling, type PolledWire } from './busy-poll.js';
import { RING_BYTES, RingReader, RingWriter, TAIL } from './ring.js';
import { closeWindow } from './shared-memory.js';
import { SocketReader } from './socket-reader.js';
import type { ChildWire, Urgency, WireListener } from './wire.js';

const WAKE_UP = 0xfa;
/** Space in the ring that is reserved for urgent frames. */
const RESERVE_BYTES = 65_536;
/**
 * The wire busy-polls for POLL_MS after traffic, but only while traffic is frequent. Each gap under SHORT_GAP_MS adds
 * one to a score, and each longer gap halves it. So calls that come in pairs do not start the polling, and one pause in
 * a stream of calls does not stop it.
 */
const POLL_MS = 0.1;
const SHORT_GAP_MS = 0.25;
const FREQUENT_SCORE = 4;
const MAX_SCORE = 16;
/** The ring's pages are freed after this long without a large message. Faulting them in again takes a millisecond. */
const SHRINK_AFTER_MS = 1000;

export interface RingEnd {
  addon: Addon;
  window: ArrayBuffer;
  side: 'parent' | 'child';
}

/** Frames travel through two rings in shared memory. The socket only carries wake-ups and detects a dead peer. */
export class RingWire implements ChildWire, PolledWire {
  readonly isDelivered = true;
  isClosed = false;
  readonly #end: RingEnd;
  readonly #listener: WireListener;
  readonly #consume: (chunk: Buffer) => void;
  readonly #wakeUpSocket: SocketReader;
  readonly #out: RingWriter;
  readonly #in: RingReader;
  #isReading = false;
  #isFlushDue = false;
  /** How many `soon` flushes there have been since the last read or `now` flush. */
  #burstLength = 0;
  #isWakeUpDue = false;
  #isPolling = false;
  #trafficScore = 0;
  #isPaused = false;
  #cancelShrink: CancelTimer | undefined;
  /**
   * The time of the last traffic. Traffic sets it to undefined and the next poll fills in the time, so that the clock
   * is not read for every frame.
   */
  #quietSince: number | undefined = -Infinity;

  constructor(socket: Socket, end: RingEnd, listener: WireListener) {
    this.#end = end;
    this.#listener = listener;
    this.#consume = (chunk) => listener.bytes(chunk);
    const isParent = end.side === 'parent';
    this.#out = new RingWriter(end.window, isParent ? 0 : RING_BYTES);
    this.#in = new RingReader(end.window, isParent ? RING_BYTES : 0);
    this.#wakeUpSocket = new SocketReader(socket, {
      bytes: (chunk) => this.#onWakeUp(chunk),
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
    if (out.hasWrittenPastKept && !this.#cancelShrink) this.#shrinkLater();
    return true;
  }

  flush(urgency: Urgency): void {
    // The reader is busy-polling `head`, which makes each store to it slow. So publish once, when this read ends.
    if (urgency === 'soon' && this.#isReading) {
      this.#isFlushDue = true;
      return;
    }
    this.#isFlushDue = false;
    this.#out.publish();
    if (urgency === 'quiet') return;
    this.#burstLength = urgency === 'soon' ? this.#burstLength + 1 : 0;
    // A woken worker takes this process's core, runs one job and sleeps again. So in a burst of jobs, only the 1st,
    // 2nd, 4th, 8th and so on wake the worker at once.
    const isZeroOrPowerOfTwo = (this.#burstLength & (this.#burstLength - 1)) === 0;
    if (!isZeroOrPowerOfTwo) return this.#wakePeerAfterBurst();
    if (this.#out.mustWakeReader()) this.#wakePeer();
    // A result follows its job quickly even when jobs are rare, so the parent also scores the gap before each job.
    if (this.#end.side === 'parent' && !this.#isPolling && this.#isLongGap(now())) this.#trafficScore >>= 1;
    if (this.#isTrafficFrequent) this.#ensurePolling();
    this.#quietSince = this.#isPolling ? undefined : now();
  }

  poll(): boolean {
    if (this.#isReading || this.isClosed) return false;
    if (this.#in.isEmpty) return true;
    this.#isReading = true;
    this.#burstLength = 0;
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
    else this.#wakePeer();
    return true;
  }

  setPaused(isPaused: boolean): void {
    this.#isPaused = isPaused;
    if (!isPaused && !this.isClosed) this.#ensurePolling();
  }

  block(sleep: () => boolean): boolean {
    if (this.#in.trySleep() && !sleep()) return false;
    // If the ring is empty, read the wake-up byte from the socket now, or every later sleep would end at once. If a
    // frame has arrived, the event loop can read that byte later.
    if (this.#in.isEmpty) this.#wakeUpSocket.poll();
    this.poll();
    // The next frame may be a job, so from here on the event loop must watch the ring.
    this.#ensurePolling();
    return true;
  }

  pollOnce(time: number, mayBusyPoll: boolean): 'busy' | 'waiting' | 'asleep' {
    if (this.isClosed || this.#isPaused) {
      this.#isPolling = false;
      return 'asleep';
    }
    const hadTraffic = this.#quietSince === undefined;
    this.#quietSince ??= time;
    if (this.#in.isEmpty) {
      if (mayBusyPoll && this.#isTrafficFrequent && time - this.#quietSince < POLL_MS)
        return hadTraffic ? 'busy' : 'waiting';
      this.#isPolling = !this.#in.trySleep();
      if (!this.#isPolling) return 'asleep';
    }
    this.#receive(time);
    return 'busy';
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.#wakeUpSocket.close();
    this.#cancelShrink?.();
    // Deferred, because a caller further up the stack may still be reading the shared memory.
    queueMicrotask(() => closeWindow(this.#end.addon, this.#end.window));
  }

  get #isTrafficFrequent(): boolean {
    return this.#trafficScore >= FREQUENT_SCORE;
  }

  #shrinkLater(): void {
    this.#out.hasWrittenPastKept = false;
    this.#cancelShrink = systemClock.after(SHRINK_AFTER_MS, () => {
      const freeableBytes = this.#out.hasWrittenPastKept ? undefined : this.#out.freeableBytes;
      if (!freeableBytes) return this.#shrinkLater();
      this.#cancelShrink = undefined;
      this.#end.addon.freePages(freeableBytes);
    });
  }

  #isLongGap(time: number): boolean {
    return time - (this.#quietSince ?? time) >= SHORT_GAP_MS;
  }

  #receive(time: number): void {
    this.#trafficScore = this.#isLongGap(time) ? this.#trafficScore >> 1 : Math.min(this.#trafficScore + 1, MAX_SCORE);
    this.poll();
  }

  #onWakeUp(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; at++)
      if (chunk[at] !== WAKE_UP) throw protocolError('bytes that are not from this version of warmfork');
    const time = now();
    if (this.#isTrafficFrequent) this.#ensurePolling();
    if (!this.#in.isEmpty && !this.#isPaused) this.#receive(time);
    // Going back to sleep at once saves a turn of the event loop for each message of a quiet service.
    if (!this.#isPolling && !this.isClosed) {
      this.#quietSince ??= time;
      if (!this.#in.trySleep()) this.#ensurePolling();
    }
    this.#listener.writable();
  }

  #ensurePolling(): void {
    if (this.#isPolling) return;
    this.#isPolling = true;
    this.#in.stayAwake();
    startPolling(this);
  }

  #wakePeerAfterBurst(): void {
    if (this.#isWakeUpDue) return;
    this.#isWakeUpDue = true;
    nextTick(() => {
      this.#isWakeUpDue = false;
      if (!this.isClosed) this.flush('now');
    });
  }

  #wakePeer(): void {
    // A failure means that the socket is full of unread wake-ups, or that the peer is gone, which reading will detect.
    this.#end.addon.sendByte(this.#wakeUpSocket.handle?.fd ?? -1, WAKE_UP);
  }

  #break(fault: unknown): void {
    if (this.isClosed) return;
    this.close();
    this.#listener.broken(fault);
  }
}
