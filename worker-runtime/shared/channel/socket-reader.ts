import { readSync } from 'node:fs';
import { Socket } from 'node:net';
import { codeOf } from '../errors.js';
import type { WireListener } from './wire.js';

export interface SocketHandle {
  fd: number;
  setBlocking(isBlocking: boolean): number;
}

/** More than a socket can buffer. The limit makes `poll` return even if the peer never stops writing. */
const MAX_POLLED_BYTES = 2 ** 22;

/** On Windows, `readSync` of an empty pipe waits for data. */
const CAN_READ_WITHOUT_BLOCKING = process.platform !== 'win32';

const READ_BYTES = 65_536;
/** The read buffer of a socket that carries only wake-ups. Each is one byte, and few are ever waiting. */
const WAKE_UP_BYTES = 64;

let scratch: Buffer | undefined;

/**
 * The socket emits `data` as usual, but uses `onread` to bypass Node's stream code, which is slow and calls `nextTick`.
 * A chunk is valid only during the event.
 */
export function openChannelSocket(fd: number, carries: 'frames' | 'wake-ups'): Socket {
  const buffer = Buffer.allocUnsafeSlow(carries === 'frames' ? READ_BYTES : WAKE_UP_BYTES);
  const oneByte = buffer.subarray(0, 1);
  const callback = (count: number): void => void socket.emit('data', count === 1 ? oneByte : buffer.subarray(0, count));
  // Node copies the options to a plain object, where a missing one would be looked up on Object.prototype.
  const unset = { signal: undefined, encoding: undefined, handle: undefined };
  const options = { ...unset, fd, readable: true, writable: true, onread: { buffer, callback } };
  const socket: Socket = new Socket(options);
  // Otherwise adding the first `data` listener would switch the stream to flowing mode and run the stream code.
  Reflect.set(socket, 'readableFlowing', false);
  return socket;
}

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

    // A failed write destroys the socket. Read it first, or the last messages of a process that just died are lost.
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
    // Data that the stream buffered while paused must be delivered first. `read()` emits it as `data`.
    while (this.#state === 'open' && this.socket.readableLength > 0 && this.socket.read() !== null);
    const fd = CAN_READ_WITHOUT_BLOCKING ? (this.handle?.fd ?? -1) : -1;
    scratch ??= Buffer.allocUnsafeSlow(READ_BYTES);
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
