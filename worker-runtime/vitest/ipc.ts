// Gives `process` the members that it has under `child_process.fork`, on top of a socket.
import { Server, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { inspect } from 'node:util';
import { exchangeMessages } from '../shared/vitest/message-socket.js';

type Callback = (error: Error | null) => void;

const withCode = (error: Error, code: string): Error => Object.assign(error, { code });

function wrongType(name: string, expected: string, value: unknown): Error {
  const message = `The "${name}" argument must be ${expected}. Received ${inspect(value)}`;
  return withCode(new TypeError(message), 'ERR_INVALID_ARG_TYPE');
}

/** A handle is checked and then dropped, since Vitest would ignore it. */
function checkArguments(message: unknown, handle: unknown, options: unknown): void {
  if (options !== undefined && (typeof options !== 'object' || options === null))
    throw wrongType('options', 'of type object', options);
  if (!process.connected) return;
  if (message === undefined)
    throw withCode(new TypeError('The "message" argument must be specified'), 'ERR_MISSING_ARGS');
  if (!['string', 'object', 'number', 'boolean'].includes(typeof message))
    throw wrongType('message', 'one of type string, object, number, or boolean', message);
  if (handle && ![Socket, Server, process.getBuiltinModule('node:dgram').Socket].some((kind) => handle instanceof kind))
    throw withCode(new TypeError('This handle type cannot be sent'), 'ERR_INVALID_HANDLE_TYPE');
}

export function standInForIpc(socket: Duplex): void {
  const emit = (event: string, ...values: unknown[]): boolean =>
    (process as NodeJS.EventEmitter).emit(event, ...values);
  const post = exchangeMessages(socket, (message) => emit('message', message, undefined));

  function send(message: unknown, ...rest: unknown[]): boolean {
    const at = rest.findIndex((value) => typeof value === 'function');
    const callback = rest[at] as Callback | undefined;
    const [handle, options] = at < 0 ? rest : rest.slice(0, at);
    checkArguments(message, handle, options);
    const error = process.connected ? null : withCode(new Error('Channel closed'), 'ERR_IPC_CHANNEL_CLOSED');
    if (!error) post(message);
    if (callback) process.nextTick(callback, error);
    else if (error) process.nextTick(emit, 'error', error);
    return !error;
  }

  function disconnect(): void {
    if (!process.connected)
      return void emit('error', withCode(new Error('IPC channel is already disconnected'), 'ERR_IPC_DISCONNECTED'));
    process.connected = false;
    process.nextTick(() => {
      Object.assign(process, { channel: null });
      socket.end();
      emit('disconnect');
    });
  }

  const { fd } = Reflect.get(socket, '_handle') as { fd: number };
  const channel = { fd, ref: () => void (socket as Socket).ref(), unref: () => void (socket as Socket).unref() };
  Object.assign(process, { connected: true, send, disconnect, channel });
}
