import { readSync } from 'node:fs';
import type { Socket } from 'node:net';
import { codeOf } from '../errors.js';
import type { WireListener } from './wire.js';

export interface SocketHandle {
  /** Negative on Windows. */
  fd: number;
  setBlocking(isBlocking: boolean): number;
}

/** More than a socket holds, and yet an end to polling a process that writes without pause. */
const MAX_POLLED_BYTES = 2 ** 22;

let scratch: Buffer | undefined;

/** Reads a socket through the event loop, and also on demand. */
export class SocketReader {
  readonly socket: Socket;
  readonly #listener: Omit<WireListener, 'writable'>;
  #state: 'open' | 'delivering' | 'closed' = 'open';

  constructor(socket: Socket, listener: Omit<WireListener, 'writable'>) {
    this.socket = socket;
    this.#listener = listener;
    socket.on('data', (chunk: Buffer) => this.#deliver(chunk));
    socket.on('error', () => {});
    socket.on('close', () => this.#break());

    // A failed write destroys the socket, and with it the last words of the process that has just died.
    const destroy = socket._destroy.bind(socket);
    socket._destroy = (error, callback) => {
      if (error) this.poll();
      destroy(error, callback);
    };
  }

  get isClosed(): boolean {
    return this.#state === 'closed';
  }

  get handle(): SocketHandle | undefined {
    return (this.socket as unknown as { _handle: SocketHandle | null })._handle ?? undefined;
  }

  setPaused(isPaused: boolean): void {
    if (isPaused) this.socket.pause();
    else this.socket.resume();
  }

  poll(): boolean {
    // What the stream took in while it was paused is older. Reading it emits it.
    while (this.#state === 'open' && this.socket.readableLength > 0 && this.socket.read() !== null);
    const fd = this.handle?.fd ?? -1;
    scratch ??= Buffer.allocUnsafeSlow(65_536);
    for (let total = 0; fd >= 0 && this.#state === 'open' && total < MAX_POLLED_BYTES;) {
      let count: number;
      try {
        count = readSync(fd, scratch);
      } catch (error) {
        return codeOf(error) === 'EAGAIN';
      }
      if (count === 0) return true;
      total += count;
      this.#deliver(Buffer.from(scratch.subarray(0, count)));
    }
    return false;
  }

  close(): void {
    this.#state = 'closed';
    this.socket.destroy();
  }

  #deliver(chunk: Buffer): void {
    if (this.isClosed) return;
    this.#state = 'delivering';
    try {
      this.#listener.bytes(chunk);
    } catch (fault) {
      this.#break(fault);
    }
    if (!this.isClosed) this.#state = 'open';
  }

  #break(fault?: unknown): void {
    if (this.isClosed) return;
    this.close();
    this.#listener.broken(fault);
  }
}
