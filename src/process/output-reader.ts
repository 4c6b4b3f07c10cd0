// Reads the stdout and stderr of a process on this machine.
import type { Socket } from 'node:net';
import { SocketReader } from '../../worker-runtime/shared/channel/socket-reader.js';
import type { Output } from '../../worker-runtime/shared/protocol/bodies.js';
import { loadAddon } from '../../worker-runtime/shared/system/addon.js';
import { isBunOrDeno } from '../../worker-runtime/shared/system/platform.js';
import { queueOf } from './output-queue.js';

/** Backpressure: with more unwritten bytes than this, the parent stops reading. */
const MAX_UNWRITTEN_BYTES = 2 ** 20;
/** `catchUp` costs a system call, which is much for a tiny job. After this many calls have found nothing, it does nothing until more output arrives. */
const MAX_EMPTY_CHECKS = 1000;

/** On Windows, Bun and Deno, a synchronous read would block until the process wrote something. */
export const CAN_READ_AT_ONCE = process.platform !== 'win32' && !isBunOrDeno();

const resolved = Promise.resolve();

export class OutputReader {
  readonly #stream: Output;
  readonly #reader: SocketReader;
  #unwrittenBytes = 0;
  #emptyChecks = 0;
  #isCatchingUp = false;

  /** `take` must call `onWritten` once it no longer holds the chunk. */
  constructor(stream: Output, socket: Socket, take: (chunk: Buffer, onWritten: () => void) => void) {
    this.#stream = stream;
    const bytes = (chunk: Buffer): void => {
      this.#emptyChecks = 0;
      this.#countUnwritten(chunk.length);
      take(chunk, () => this.#countUnwritten(-chunk.length));
    };
    this.#reader = new SocketReader(socket, { bytes, broken() {} });
  }

  /** Call it before a message is handled. What the process wrote earlier then comes out before a promise continues. */
  catchUp(): void {
    if (this.#isCatchingUp || this.#emptyChecks >= MAX_EMPTY_CHECKS) return;
    this.#isCatchingUp = true;
    void resolved.then(() => {
      this.#isCatchingUp = false;
      this.#emptyChecks++;
      const descriptor = this.#reader.handle?.fd ?? -1;
      if (this.#unwrittenBytes > MAX_UNWRITTEN_BYTES || loadAddon().addon?.hasInput(descriptor) === false) return;
      this.readNow();
      queueOf(this.#stream).writeWaiting();
    });
  }

  readNow(): void {
    this.#reader.poll();
  }

  close(): void {
    this.#reader.close();
  }

  #countUnwritten(bytes: number): void {
    const wasFull = this.#unwrittenBytes > MAX_UNWRITTEN_BYTES;
    const isFull = (this.#unwrittenBytes += bytes) > MAX_UNWRITTEN_BYTES;
    if (isFull !== wasFull) this.#reader.setPaused(isFull);
  }
}
