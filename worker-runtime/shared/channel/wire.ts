/**
 * How soon the other side must learn of a frame. `now`: before this process does anything else. `soon`: before its
 * event loop goes on. `quiet`: it need not be woken, but must find the frame even if this process dies right away.
 */
export type Urgency = 'now' | 'soon' | 'quiet';

export interface WireListener {
  /** The bytes are valid only during the call. A throw breaks the wire. */
  bytes(chunk: Buffer): void;
  /** There may be room again. */
  writable(): void;
  /** Called once, unless this side closed the wire. `fault` is set if the other side sent garbage. */
  broken(fault?: unknown): void;
}

/** Carries frames of at most MAX_FRAME_PAYLOAD. A child's wire waits for room; the parent's never does. */
export interface Wire {
  readonly isClosed: boolean;
  /** Whether the other side would find everything written so far, if it polled now. */
  readonly isDelivered: boolean;
  /** Takes the whole frame, or returns false. An urgent frame may use room that is kept back from others. */
  write(type: number, id: number, payload: Uint8Array, isUrgent: boolean): boolean;
  flush(urgency: Urgency): void;
  /** Delivers whatever has already arrived. Returns false if it cannot be sure that this was everything. */
  poll(): boolean;
  /** While it is paused the wire delivers only on `poll`, so the other side is held up once the wire is full. */
  setPaused(isPaused: boolean): void;
  close(): void;
}

export interface ChildWire extends Wire {
  /** Delivers what arrives, without the event loop. `sleep` must block until the socket is readable, or return false. */
  block(sleep: () => boolean): boolean;
}
