import { writeSync } from 'node:fs';
import { codeOf } from '../protocol/errors.js';
import { HEADER_BYTES, NO_PAYLOAD, writeHeader } from '../protocol/frames.js';
import type { MessageType } from '../protocol/messages.js';
import type { Channel } from './channel.js';
import { handleOf, SocketReader, type SocketHandle } from './socket-reader.js';

const MAX_WRITE_BYTES = 2 ** 30;
const staging = Buffer.allocUnsafeSlow(16_384);

/**
 * A child's end of a channel. A frame is in the kernel when `send` returns, so it survives a crash and never waits
 * behind a later job; and a process that sends faster than the parent reads is held up, instead of filling memory.
 */
export class BlockingSocketChannel extends SocketReader implements Channel {
  send(type: MessageType, id = 0, payload = NO_PAYLOAD): void {
    const handle = handleOf(this.socket);
    if (!handle) return;
    writeHeader(staging, 0, type, id, payload.length);
    const isSmall = HEADER_BYTES + payload.length <= staging.length;
    if (isSmall) staging.set(payload, HEADER_BYTES);
    this.#write(handle, staging, HEADER_BYTES + (isSmall ? payload.length : 0));
    if (!isSmall) this.#write(handle, payload, payload.length);
  }

  #write(handle: SocketHandle, bytes: Buffer, length: number): void {
    if (handle.fd < 0) {
      handle.setBlocking(true);
      this.socket.write(Buffer.from(bytes.subarray(0, length)));
      return;
    }
    let isBlocking = false;
    for (let at = 0; at < length;) {
      try {
        at += writeSync(handle.fd, bytes, at, Math.min(length - at, MAX_WRITE_BYTES));
      } catch (error) {
        // Anything else means that the parent is gone, which the reading half reports.
        if (codeOf(error) !== 'EAGAIN') break;
        handle.setBlocking((isBlocking = true));
      }
    }
    if (isBlocking) handle.setBlocking(false);
  }
}
