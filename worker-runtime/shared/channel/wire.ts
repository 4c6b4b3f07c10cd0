/**
 * How soon the other side must learn of a frame. `now`: before this process does anything else. `soon`: before this
 * process's event loop goes on. `quiet`: no wake-up is needed, but the frame must survive a crash of this process.
 */
export type Urgency = 'now' | 'soon' | 'quiet';

export interface WireListener {
  /** `chunk` is valid only during the call. If this throws, the wire breaks. */
  bytes(chunk: Buffer): void;
  /** A `write` that returned false may succeed now. */
  writable(): void;
  /** Called once when the wire fails, but not after `close`. `fault` is set if the other side sent invalid data. */
  broken(fault?: unknown): void;
}

/**
 * Carries frames of at most MAX_FRAME_PAYLOAD. When it is full, a child's `write` blocks and the parent's returns
 * false.
 */
export interface Wire {
  readonly isClosed: boolean;
  /** Whether the other side would find everything written so far, if it polled now. */
  readonly isDelivered: boolean;
  /** Writes the whole frame, or nothing and returns false. An urgent frame may use reserved space. */
  write(type: number, id: number, payload: Uint8Array, isUrgent: boolean): boolean;
  flush(urgency: Urgency): void;
  /** Delivers the bytes that have already arrived. Returns false if some may still be undelivered. */
  poll(): boolean;
  /** A paused wire delivers only on `poll`, so the other side gets backpressure once the wire is full. */
  setPaused(isPaused: boolean): void;
  close(): void;
}

export interface ChildWire extends Wire {
  /** Waits for data and delivers it. `sleep` must block until the socket is readable, or return false to give up. */
  block(sleep: () => boolean): boolean;
}
