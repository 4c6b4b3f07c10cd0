// Tells shared buffers from ordinary ones. A process may hold several copies of warmfork, such as the runtime and the
// `warmfork/worker` that a job imports. They must agree, so the first to need the arena puts it on globalThis.

export interface BufferRegistry {
  has(buffer: ArrayBufferLike): boolean;
  /** What names the buffer in every process. Throws if the buffer is not there yet and cannot be moved there. */
  idOf(buffer: ArrayBuffer): number;
  readonly isEmpty: boolean;
}

export const SEND_A_COPY = 'Send a copy, made with Buffer.from().';

const KEY = Symbol.for('warmfork.arena.v1');

let registry: BufferRegistry | undefined;

export function currentRegistry(): BufferRegistry | undefined {
  return (registry ??= (globalThis as { [KEY]?: BufferRegistry })[KEY]);
}

export function setRegistry<Registry extends BufferRegistry>(value: Registry): Registry {
  Reflect.defineProperty(globalThis, KEY, { value });
  return (registry = value);
}

/** Whether this is the memory of a Buffer from `sharedBuffer()`. */
export function isSharedBuffer(buffer: ArrayBufferLike): buffer is ArrayBuffer & { readonly isShared: true } {
  return currentRegistry()?.has(buffer) === true;
}
