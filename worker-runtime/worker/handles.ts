// Turns inherited descriptors back into the kinds of object that `sendHandle` was given.
import type { FileHandle } from 'node:fs/promises';
import { Server, Socket, type SocketConstructorOpts } from 'node:net';
import { devNull } from 'node:os';
import type { HandleKind, HandleTraits } from '../shared/protocol/bodies.js';

type Constructor = new (source: unknown) => unknown;

/** The socket does not read until user code does, so it consumes no bytes that are meant for another process. */
export function openSocket(fd: number, allowHalfOpen = false): Socket {
  return new Socket({ fd, readable: true, writable: true, allowHalfOpen, manualStart: true } as SocketConstructorOpts);
}

/** The server does not accept until it gets a `connection` listener or is passed to another server's `listen`. */
function openServer(fd: number, { path, ...options }: HandleTraits): Server {
  const handle: unknown = Reflect.get(openSocket(fd), '_handle');
  const server = Object.assign(new Server(options), { _handle: handle, _pipeName: path });
  const acceptIfWanted = (event: string | symbol): void => {
    if (event !== 'connection' || !server.listening) return;
    server.off('newListener', acceptIfWanted);
    server._handle = null;
    server.listen(handle);
  };
  return server.on('newListener', acceptIfWanted);
}

/** Node has no public way to make a FileHandle from a descriptor, so this takes the constructors from a sample. */
async function openFile(fd: number): Promise<FileHandle> {
  const sample = await process.getBuiltinModule('node:fs/promises').open(devNull);
  const key = Object.getOwnPropertySymbols(sample).find(({ description }) => description === 'kHandle');
  const native = key && (Reflect.get(sample, key) as object).constructor;
  await sample.close();
  if (!native) throw new Error(`Node ${process.version} cannot receive a FileHandle. Send its \`fd\` instead.`);
  return new (sample.constructor as Constructor)(new (native as Constructor)(fd)) as FileHandle;
}

/** Keeps FileHandles alive: user code may drop them, and Node warns when an open one is garbage-collected. */
const openFiles: FileHandle[] = [];

export async function openHandle(kind: HandleKind, traits: HandleTraits, fd: number): Promise<unknown> {
  if (kind === 'descriptor') return fd;
  if (kind !== 'file') return kind === 'socket' ? openSocket(fd, traits.allowHalfOpen) : openServer(fd, traits);
  openFiles.push(await openFile(fd));
  return openFiles.at(-1);
}
