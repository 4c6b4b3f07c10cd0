import { fstatSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { Server, Socket } from 'node:net';
import type { HandleKind, HandleTraits } from '../../worker-runtime/shared/protocol/bodies.js';
import { loadAddon } from '../../worker-runtime/shared/system/addon.js';
import { invalidOption } from '../support/errors.js';
import { isCount, isRecord, show } from '../support/inspect-values.js';

/** What `sendHandle` accepts. A worker receives each handle as the same type that was sent. */
export type Sendable = number | FileHandle | Socket | Server;

function describe(given: unknown): { kind: HandleKind; fd: unknown; advice: string } {
  const fdOf = (owner: object): unknown => (owner as { _handle?: { fd: number } })._handle?.fd;
  if (typeof given === 'number') return { kind: 'descriptor', fd: given, advice: `Descriptor ${given} is not open.` };
  if (given instanceof Server) {
    return { kind: 'server', fd: fdOf(given), advice: "This server is not listening: wait for its 'listening' event." };
  }
  if (given instanceof Socket) {
    if ('encrypted' in given) throw invalidOption("A TLS socket cannot be sent: its session's keys stay here.");
    return { kind: 'socket', fd: fdOf(given), advice: "This socket is not open: wait for its 'connect' event." };
  }
  if (isRecord(given) && typeof given.fd === 'number' && typeof given.readFile === 'function') {
    return { kind: 'file', fd: given.fd, advice: 'This FileHandle has been closed.' };
  }
  const kinds = 'file descriptors, FileHandles, net.Sockets and net.Servers';
  throw invalidOption(`sendHandle() takes ${kinds}, not ${show(given)}. Send values with sendArg().`);
}

function traitsOf(given: Socket | Server): HandleTraits {
  const { allowHalfOpen, pauseOnConnect, noDelay } = given as HandleTraits;
  const address = given.address();
  return { allowHalfOpen, pauseOnConnect, noDelay, path: typeof address === 'string' ? address : undefined };
}

function identityOf(descriptor: unknown): string | undefined {
  try {
    if (!isCount(descriptor, 0)) return undefined;
    const { dev, ino } = fstatSync(descriptor as number, { bigint: true });
    return `${dev} ${ino}`;
  } catch {
    return undefined;
  }
}

/**
 * A file or socket to pass to workers. Between `hold` and `release` its descriptor is duplicated, so the sender may
 * close the original. At other times, and always without the addon, the original descriptor is used, provided that it
 * still refers to the same file.
 */
export class Handle {
  readonly kind: HandleKind;
  readonly traits: HandleTraits;
  readonly #original: number;
  readonly #identity: string;
  #copy: number | undefined;
  #holders = 0;

  constructor(given: unknown) {
    const { kind, fd, advice } = describe(given);
    if (process.platform === 'win32' && (kind === 'socket' || kind === 'server')) {
      throw invalidOption('Sockets and servers cannot be sent on Windows.');
    }
    const identity = identityOf(fd);
    if (identity === undefined) throw invalidOption(`sendHandle() needs an open handle. ${advice}`);
    this.kind = kind;
    this.traits = kind === 'socket' || kind === 'server' ? traitsOf(given as Socket | Server) : {};
    this.#original = fd as number;
    this.#identity = identity;
  }

  /** The returned descriptor may be closed at any later `await`, so use it synchronously. */
  descriptor(): number {
    if (this.#copy !== undefined) return this.#copy;
    if (identityOf(this.#original) === this.#identity) return this.#original;
    throw invalidOption(
      `A ${this.kind} that was given to sendHandle() has been closed. Keep it open while workers start.`,
    );
  }

  hold(): void {
    this.#holders++;
    try {
      this.#copy ??= loadAddon().addon?.copyDescriptor(this.descriptor());
    } catch {
      // Ignored: a start that needs the handle falls back on the original descriptor, and reports any error.
    }
  }

  release(): void {
    if (--this.#holders > 0 || this.#copy === undefined) return;
    loadAddon().addon?.close(this.#copy);
    this.#copy = undefined;
  }
}
