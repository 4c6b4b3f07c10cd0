// The runtime's own socket, made so that it works under a fake `process.nextTick` and adds nothing to a fake's queue.
import { Socket } from 'node:net';
import { originalsOf, originalsOfLanguage, putBack, shield } from './shield.js';

const READ_BYTES = 65_536;

const tick = originalsOf(process, ['nextTick']);
const originals = [
  ...tick,
  ...originalsOfLanguage(),
  ...originalsOf(process.getBuiltinModule('node:stream'), ['Duplex', 'Readable', 'Writable']),
];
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
  // Node copies the options to a plain object, where a missing one would be looked up on Object.prototype.
  const unset = { signal: undefined, encoding: undefined, handle: undefined };
  const options = { ...unset, fd, readable: true, writable: true, onread: { buffer, callback } };
  const socket: Socket = new Socket(options);
  // Otherwise the first listener would start the stream code after all.
  Reflect.set(socket, 'readableFlowing', false);
  return socket;
}
