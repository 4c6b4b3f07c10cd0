// Opens the runtime's own socket. If user code fakes `process.nextTick`, the socket must keep working, and must not
// pass any callback to the fake.
import { Socket } from 'node:net';
import { originalsOf, originalsOfLanguage, putBack, shield } from './shield.js';

const READ_BYTES = 65_536;

const tickOriginals = originalsOf(process, ['nextTick']);
const originals = [
  ...tickOriginals,
  ...originalsOfLanguage(),
  ...originalsOf(process.getBuiltinModule('node:stream'), ['Duplex', 'Readable', 'Writable']),
];
for (let proto: unknown = Socket.prototype; proto !== Object.prototype; proto = Object.getPrototypeOf(proto)) {
  originals.push(...originalsOf(proto as object));
}

/** Runs an action that opens or closes a socket, with the built-ins that sockets use restored. */
export const withOriginalSockets = shield(originals, (action: () => unknown) => action()) as <Result>(
  action: () => Result,
) => Result;

/** Call it before exiting: buffered output is only written if `process.nextTick` is the real one. */
export function restoreNextTick(): void {
  putBack(tickOriginals);
}

/** The socket emits `data` as usual, but uses `onread` to bypass Node's stream code, which calls `nextTick`. */
export function openChannelSocket(fd: number): Socket {
  const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  const callback = (count: number): void => void socket.emit('data', Buffer.from(buffer.subarray(0, count)));
  // Node copies the options to a plain object, where a missing one would be looked up on Object.prototype.
  const unset = { signal: undefined, encoding: undefined, handle: undefined };
  const options = { ...unset, fd, readable: true, writable: true, onread: { buffer, callback } };
  const socket: Socket = new Socket(options);
  // Otherwise adding the first `data` listener would switch the stream to flowing mode and run the stream code.
  Reflect.set(socket, 'readableFlowing', false);
  return socket;
}
