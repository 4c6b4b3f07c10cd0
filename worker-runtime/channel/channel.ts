import type { FrameHandler } from '../protocol/frames.js';
import type { MessageType } from '../protocol/messages.js';

export interface ChannelListener {
  /** A throw breaks the channel. It must not run user code. */
  frame: FrameHandler;
  /** Called once, unless this side closed the channel. `fault` is set if the other side sent garbage. */
  broken(fault?: unknown): void;
}

/** Frames in both directions, in order. A frame sent after the channel has ended is dropped. */
export interface Channel {
  readonly isClosed: boolean;
  send(type: MessageType, id?: number, payload?: Buffer): void;
  /** Delivers whatever has already arrived. Returns false if it cannot be sure that this was everything. */
  poll(): boolean;
  /** Reads nothing more. */
  close(): void;
}

/** The parent never waits for a process. */
export interface ParentChannel extends Channel {
  /** Sends before the event loop goes on, together with other such frames. */
  sendSoon(type: MessageType, id: number, payload: Buffer): void;
  /** Whether the other side would find everything sent so far, if it polled now. */
  readonly isDelivered: boolean;
}
