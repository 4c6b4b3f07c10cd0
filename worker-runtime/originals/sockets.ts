// The runtime's own socket, made so that it works under a fake `process.nextTick` and adds nothing to a fake's queue.
import { Socket } from 'node:net';
import { originalsOf, putBack, shield } from './shield.js';

const READ_BYTES = 65_536;

const tick = originalsOf(process, ['nextTick']);
const originals = [...tick];
for (let link: unknown = Socket.prototype; link !== Object.prototype; link = Object.getPrototypeOf(link)) {
  originals.push(...originalsOf(link as object));
}

/** Runs an action that opens or closes a socket. */
export const withOriginalSockets = shield(originals, (action: () => unknown) => action()) as <Result>(
  action: () => Result,
) => Result;

/** For a process that is ending. Output that is still buffered needs the real `process.nextTick` to get out. */
export function restoreNextTick(): void {
  putBack(tick);
}

/** It emits `data` as usual. With `onread` the chunks bypass Node's stream code, which asks for a tick after each. */
export function openChannelSocket(fd: number): Socket {
  const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  const callback = (count: number): void => void socket.emit('data', Buffer.from(buffer.subarray(0, count)));
  const options = { __proto__: null, fd, readable: true, writable: true, onread: { buffer, callback } };
  const socket: Socket = new Socket(options);
  return socket;
}
