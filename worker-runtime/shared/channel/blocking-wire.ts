import { writeSync } from 'node:fs';
import { codeOf } from '../errors.js';
import { HEADER_BYTES, MAX_FRAME_PAYLOAD, writeHeader } from '../frames/frames.js';
import { SocketReader } from './socket-reader.js';
import type { ChildWire } from './wire.js';

const staging = Buffer.allocUnsafeSlow(HEADER_BYTES + MAX_FRAME_PAYLOAD);

/**
 * A child's socket wire. Writes block until the frame is in the kernel, so a frame survives a crash and never waits
 * behind a later job. Blocking also gives backpressure: a child that outpaces the parent waits instead of buffering.
 */
export class BlockingWire extends SocketReader implements ChildWire {
  readonly isDelivered = true;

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
    if (handle.fd < 0) {
      handle.setBlocking(true);
      this.socket.write(Buffer.from(staging.subarray(0, length)));
      return;
    }
    let isBlocking = false;
    for (let at = 0; at < length;) {
      try {
        at += writeSync(handle.fd, staging, at, length - at);
      } catch (error) {
        // Any other error means that the parent is gone, which the reading side will detect.
        if (codeOf(error) !== 'EAGAIN') break;
        handle.setBlocking((isBlocking = true));
      }
    }
    if (isBlocking) handle.setBlocking(false);
  }
}
