import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { codeOf } from '../errors.js';
import { HEADER_BYTES, MAX_FRAME_PAYLOAD, writeHeader } from '../frames/frames.js';
import { SocketReader } from './socket-reader.js';
import type { ChildWire, WireListener } from './wire.js';

const staging = Buffer.allocUnsafeSlow(HEADER_BYTES + MAX_FRAME_PAYLOAD);

/**
 * A child's socket wire. Writes block until the frame is in the kernel, so a frame survives a crash and never waits
 * behind a later job. Blocking also gives backpressure: a child that outpaces the parent waits instead of buffering.
 */
export class BlockingWire extends SocketReader implements ChildWire {
  readonly isDelivered = true;
  readonly #replies: number | undefined;

  /** If `replies` is given, frames are written to that descriptor, whose writes always block, instead of the socket. */
  constructor(socket: Socket, listener: WireListener, replies?: number) {
    super(socket, listener);
    this.#replies = replies;
  }

  write(type: number, id: number, payload: Uint8Array): boolean {
    writeHeader(staging, 0, type, id, payload.length);
    staging.set(payload, HEADER_BYTES);
    this.#writeStaged(HEADER_BYTES + payload.length);
    return true;
  }

  flush(): void {}

  block(sleep: () => boolean): boolean {
    if (!sleep()) return false;
    this.poll();
    return true;
  }

  #writeStaged(length: number): void {
    const { handle } = this;
    if (!handle) return;
    let isBlocking = false;
    for (let at = 0; at < length;) {
      try {
        at += writeSync(this.#replies ?? handle.fd, staging, at, length - at);
      } catch (error) {
        // macOS can say ENOBUFS when the kernel is short of buffers, which libuv too takes to mean "try again". Any
        // other error means that the parent is gone, which the reading side will detect.
        if (codeOf(error) !== 'EAGAIN' && codeOf(error) !== 'ENOBUFS') break;
        isBlocking = true;
        handle.setBlocking(true);
      }
    }
    if (isBlocking) handle.setBlocking(false);
  }
}
