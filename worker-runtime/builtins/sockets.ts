// Keeps the runtime's own socket working if user code fakes `process.nextTick`, since a fake may never call back.
import { Socket } from 'node:net';
import { originalsOf, originalsOfLanguage, putBack, shield } from './shield.js';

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
