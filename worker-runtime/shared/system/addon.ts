// The native addon (native/), for both the parent and its processes.
import { fileURLToPath } from 'node:url';
import { describeThrown } from '../errors.js';

/** What is alive in this process besides its main thread. */
export interface Census {
  /** V8's helper threads that are at work. */
  busyHelpers: number[];
  /** Threads that are not idle threads of Node's own. */
  otherThreads: number[];
  /** Descriptors of connected sockets and of pipes, and those that a native library waits on. */
  connections: number[];
  /** Descriptors of open files that this process may no longer open. */
  unreadableFiles: number[];
  /** Pids of running child processes that libuv started. */
  children: number[];
  /** How many libuv requests are in flight. */
  requests: number;
}

export interface Addon {
  /**
   * Finds the parts of V8 and Node that a child must repair, or throws. `drawHash` must make V8 hash a new object, and
   * `makeContext` must return a function of a new context.
   */
  prepareToFork(mathRandom: () => number, drawHash: () => void, makeContext: () => () => unknown): void;
  /** For a forked child that is to fork in its turn. */
  becomeTemplate(): void;
  /** Throws if descriptors have run out. */
  takeCensus(): Census;
  /**
   * The child's pid; 0 in the child; undefined if this was no good moment. It can throw in either process. The child
   * keeps `own` as they are, and leads a session that ends with `lifeline`, unless that is negative.
   */
  fork(lifeline: number, own: number[]): number | undefined;
  /** Blocks. False if the time ran out or a watched file has changed; with a negative time neither ends the wait. */
  waitUntilReadable(descriptor: number, timeoutMs: number): boolean;
  /** How many libuv requests are in flight. Only after `prepareToFork`. */
  activeRequests(): number;
  reseedSqlite(): void;
  /** A path, or a text such as "socket:[1234]". Unlike `fs.fstatSync`, it leaves nothing behind in Node's state. */
  descriptorTarget(descriptor: number): string;
  /** The address at the other end of a socket, or an empty text. */
  peerOf(descriptor: number): string;
  /** The script of each call on the stack, innermost first. */
  scriptsOnStack(limit: number): { name?: string; source?: string }[];
  /** The paths of all shared libraries, and of those that a sleeping thread is in. */
  loadedLibraries(): string[];
  librariesOfThread(thread: number): string[];
  newestThread(): number;
  /** Unlike `process.memoryUsage`, it needs no descriptor. */
  heapBytes(): number;
  collectGarbage(): void;
  /** Returns at once. The collection gives freed pages back to the system. */
  startCollectingGarbage(): void;
  /** Writes `byte` to `socket` if the heap runs out. */
  reportOutOfMemory(socket: number, byte: number): void;
  socketPair(): [number, number];
  copyDescriptor(descriptor: number): number;
  moveToOutput(descriptor: number, output: 1 | 2): void;
  /** In a worker thread, `fs` would warn about a descriptor that it did not open. */
  close(descriptor: number): void;
  sendDescriptors(socket: number, descriptors: number[]): void;
  receiveDescriptors(socket: number): number[];
  /** A file in memory, which has no name. */
  createMemory(bytes: number): number;
  createWindow(bytes: number): ArrayBuffer;
  /** Maps the file over a window's pages, or blank pages if `file` is negative. */
  showInWindow(window: ArrayBuffer, file: number): void;
  /** Sleeps until `wakeWord`, unless the word differs from `value`. May return early. */
  waitOnWord(words: Int32Array, index: number, value: number): void;
  wakeWord(words: Int32Array, index: number): void;
  yieldCpu(): void;
  setCloseOnExec(descriptor: number, closes: boolean): void;
  /** From now on the kernel kills the process group when the other end of `socket` closes. */
  armLifeline(socket: number, group: number): void;
  /** waitpid(2) without waiting: a status; undefined if the process still runs; null if it is not our child. */
  reap(pid: number): number | null | undefined;
  ownPid(): number;
  /** A pidfd, if the kernel has them. */
  watchProcess(pid: number): number | undefined;
  /** The status of a watched process that has been reaped, if the kernel kept it. */
  watchedStatus(watch: number): number | undefined;
  /** Unless the signal has a handler: it is reported on `lifeline`, and is fatal only from this process or the parent. */
  deferSignal(signal: number, lifeline: number, parentPid: number): void;
  stopDeferringSignal(signal: number): void;
  /** If the signal has a handler, its arrivals are noted from now on. Returns how things stood before the call. */
  watchSignal(signal: number): 'fatal' | 'watched' | 'unwatched';
  /** When a watched or deferred signal last arrived, in milliseconds on the monotonic clock. 0 if it never has. */
  signalReceivedAt(signal: number): number;
}

type Loaded = { addon: Addon; problem?: undefined } | { addon?: undefined; problem: string };

let loaded: Loaded | undefined;

function load(): Loaded {
  if (process.platform !== 'linux') return { problem: `Forking needs Linux, and this is ${process.platform}.` };
  try {
    const module = { exports: {} };
    process.dlopen(module, fileURLToPath(new URL(`../native/linux-${process.arch}.node`, import.meta.url)));
    return { addon: module.exports as Addon };
  } catch (error) {
    return {
      problem: `The fork addon for linux-${process.arch} did not load: ${describeThrown(error).replace(/\.$/, '')}.`,
    };
  }
}

export function loadAddon(): Loaded {
  return (loaded ??= load());
}
