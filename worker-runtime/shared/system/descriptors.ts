import { assert } from '../assert.js';

/** A process's file descriptors, by name. Each socket is one end of a pair whose other end is in the parent. */
export interface Descriptors<End = number> {
  /** Frames travel here. */
  channel: End;
  /** Only if HAS_ONE_WAY_CHANNEL. The child's frames then travel here, and only the parent's on `channel`. */
  replies?: End;
  /** When the parent's end closes, the process is killed. */
  lifeline: End;
  /** A template receives the file descriptors for each new worker on this socket. */
  mailbox?: End;
  /** For the function of `template.run`. */
  socket?: End;
  /** Becomes Node's own IPC channel in a cluster worker. */
  ipc?: End;
  /** Only if the output passes through the parent. They become descriptors 1 and 2. */
  stdout?: End;
  stderr?: End;
  /** Shared memory for the rings. If it is set, frames travel there, and `channel` carries only wake-ups. */
  memory?: End;
  /** The file that holds shared buffers: see buffers/arena.ts. */
  arena?: End;
  /** From `sendHandle`, numbered from 0. */
  [handle: `handle${number}`]: End;
}

/**
 * On Windows no single pipe will do. A synchronous write to a plain pipe waits until the pending read has ended, which
 * is a deadlock. On an overlapped pipe, libuv never reports that a blocking write is done: see uv__pipe_write_data.
 */
export const HAS_ONE_WAY_CHANNEL = process.platform === 'win32';

export type PairName = 'channel' | 'replies' | 'lifeline' | 'mailbox' | 'socket' | 'ipc' | 'stdout' | 'stderr';

export function nameDescriptors<End, Name extends string>(
  names: readonly Name[],
  endOf: (name: Name, index: number) => End,
): Descriptors<End> {
  return Object.fromEntries(names.map((name, index) => [name, endOf(name, index)])) as unknown as Descriptors<End>;
}

/** Gives each name the descriptor at the same position. */
export function pairWithNames(names: readonly string[], numbers: readonly number[]): Descriptors {
  assert(names.length === numbers.length, 'every descriptor of a new process has a name');
  return nameDescriptors(names, (_name, index) => numbers[index]) as Descriptors;
}

export function listDescriptors<End>(descriptors: Descriptors<End>): End[] {
  return Object.values(descriptors) as End[];
}

/**
 * Maps the descriptor names on a spawned process's command line to numbers. stdout is 1, stderr is 2, and the others
 * count up from 3.
 */
export function inheritedDescriptors(names: readonly string[]): Descriptors {
  let next = 3;
  return nameDescriptors(names, (name) => (name === 'stdout' ? 1 : name === 'stderr' ? 2 : next++));
}
