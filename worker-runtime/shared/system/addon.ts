// The native addon (native/), for both the parent and its processes.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, describeThrown } from '../errors.js';
import type { ArenaAddon } from './arena-addon.js';
import { packageFolder, unpackedFolder } from './package-files.js';
import { whyAddonCannotWork } from './platform.js';

/** A snapshot of the threads, descriptors and pending work that can make a fork unsafe. */
export interface Census {
  /** V8's helper threads that are at work. */
  busyHelpers: number[];
  /** All other threads, except Node's own idle ones. */
  otherThreads: number[];
  /** Descriptors of connected sockets and of pipes, and those that a native library waits on. */
  connections: number[];
  /** Descriptors of open files that this process no longer has permission to reopen. */
  unreadableFiles: number[];
  /** Pids of running child processes that libuv started. */
  children: number[];
  /** How many libuv requests are in flight. */
  requests: number;
}

/** See native/limits.c. Memory and CPU time are those of this process and all that it has started. */
interface LimitsAddon {
  /**
   * Starts the thread that kills this process when it passes a limit, after a report on `lifeline`. `memoryBytes` is 0
   * for no limit. Later calls do nothing.
   */
  enforceLimits(lifeline: number, memoryBytes: number): void;
  /** Under a memory limit, call it before each job. It collects the garbage of earlier jobs if there is much. */
  makeRoomForJob(): void;
  usedCpuMs(): number;
  /** Sets the value of `usedCpuMs` that is fatal, and the call to blame. Never returns if the previous one has passed. */
  setCpuDeadline(ms: number, callId: number): void;
  /** The anonymous memory that this process had when it was forked. 0 if it was spawned. */
  inheritedBytes(): number;
}

export interface Addon extends ArenaAddon, LimitsAddon {
  /**
   * Locates the V8 and Node internals that a forked child must repair, or throws. `drawHash` must make V8 hash a new
   * object. `makeContext` must create a context and return a function that belongs to it.
   */
  prepareToFork(mathRandom: () => number, drawHash: () => void, makeContext: () => () => unknown): void;
  /** Call it in a forked child that will itself fork. */
  becomeTemplate(): void;
  /** Throws if the process has run out of file descriptors. */
  takeCensus(): Census;
  /**
   * Returns the child's pid, 0 in the child, or undefined to say "try again". Can throw in either process. The child
   * keeps the descriptors in `own` unchanged. Unless `lifeline` is negative, the child starts a process group,
   * which is killed when the lifeline's other end closes.
   */
  fork(lifeline: number, own: number[]): number | undefined;
  /**
   * Blocks until the descriptor is readable. Returns false if the timeout passes or a watched file changes first. With
   * a negative timeout it waits indefinitely, and ignores file changes.
   */
  waitUntilReadable(descriptor: number, timeoutMs: number): boolean;
  /** How many libuv requests are in flight. */
  activeRequests(): number;
  /** False if this build of Node hides SQLite's functions, as one with its own copy of SQLite does. */
  reseedSqlite(): boolean;
  /** What a descriptor refers to: a path, or "socket:[1234]". Unlike `fs.fstatSync`, it changes no state in Node. */
  descriptorTarget(descriptor: number): string;
  /** The address at the other end of a socket, or an empty string. */
  peerOf(descriptor: number): string;
  /** The name of the innermost script on the stack that has a name. */
  currentScriptName(this: void): string | undefined;
  /** The descriptors of the files that are open for writing, apart from stdout and stderr. */
  writableFiles(): number[];
  /** Makes `descriptor` refer to what `replacement` does, and closes `replacement`. */
  replaceDescriptor(descriptor: number, replacement: number): void;
  /** Frees a listening or bound socket's address. The descriptor stays open, and nothing arrives on it. */
  stopListening(descriptor: number): void;
  /**
   * A number that changes whenever the file does. Undefined if there is no such file. NaN, which equals nothing, if it
   * has changed in the last two seconds.
   */
  fileStamp(path: string): number | undefined;
  /**
   * Compiles some of the functions in a module, given as a CommonJS function or an unevaluated `ModuleWrap`. Begin with
   * `from` at 1. Returns the `from` of the next call, or 0 at the end.
   */
  compileInnerFunctions(module: object, from: number): number;
  /** The paths of all loaded shared libraries. `librariesOfThread` lists only those on a sleeping thread's stack. */
  loadedLibraries(): string[];
  librariesOfThread(thread: number): string[];
  newestThread(): number;
  /** The size of V8's heap. Unlike `process.memoryUsage`, this works when file descriptors have run out. */
  heapBytes(): number;
  /** Collects until nothing more is freed, and empties V8's cache of compiled scripts. */
  collectGarbage(): void;
  /** One full collection, which also compacts the heap. */
  collectGarbageOnce(): void;
  /** What `gc()` does. The flag `--expose-gc` must be set. */
  collectGarbageOnRequest(): void;
  /** Makes V8 put off full collections, for a few seconds at most, unless the heap grows far past its next limit. */
  setLoading(isLoading: boolean): void;
  /** Makes later forks cheaper. Call it once, before the heap grows. Does nothing if this Node's allocator is unknown. */
  keepHeapPagesTogether(): void;
  keepYoungGenerationSmall(isOn: boolean): void;
  /** Starts an incremental garbage collection, which returns freed pages to the system. Does not wait for it. */
  startCollectingGarbage(): void;
  /**
   * Call it in a forked worker. Its garbage is then limited by its own data, and not by what `collectGarbage` left.
   * `maySetFlag` allows the use of `--heap-growing-percent`, without which V8 may collect more often than that.
   */
  limitGarbage(maySetFlag: boolean): void;
  /** Stops garbage collections from discarding the code that V8 has optimized so far. */
  keepOptimizedCode(): void;
  /** Undoes every call of `keepOptimizedCode`. */
  releaseOptimizedCode(): void;
  /** Writes `byte` to `socket` if the heap runs out. */
  reportOutOfMemory(socket: number, byte: number): void;
  socketPair(): [number, number];
  copyDescriptor(descriptor: number): number;
  moveToOutput(descriptor: number, output: 1 | 2): void;
  /** Replaces `fs.closeSync`, which in a worker thread warns about a descriptor that `fs` did not open. */
  close(descriptor: number): void;
  /** Never blocks, and ignores failure. */
  sendByte(socket: number, byte: number): void;
  /** Whether a read of the socket would give bytes. */
  hasInput(socket: number): boolean;
  sendDescriptors(socket: number, descriptors: number[]): void;
  receiveDescriptors(socket: number): number[];
  /** Creates an anonymous in-memory file (a memfd), and returns its descriptor. */
  createMemory(bytes: number): number;
  /** An ArrayBuffer of blank pages, over which a file can be mapped. */
  createWindow(bytes: number): ArrayBuffer;
  /** Maps the file over a window's pages, or blank pages if `file` is negative. */
  showInWindow(window: ArrayBuffer, file: number): void;
  /** Frees the whole pages within a view of shared memory, in every process. They then read as zeros. */
  freePages(view: Uint8Array): void;
  /** 0 for a detached ArrayBuffer, and for any other kind of object. */
  addressOf(buffer: object): number;
  /** Sleeps until `wakeWord`, unless the word differs from `value`. May return early. */
  waitOnWord(words: Int32Array, index: number, value: number): void;
  wakeWord(words: Int32Array, index: number): void;
  yieldCpu(): void;
  setCloseOnExec(descriptor: number, closes: boolean): void;
  /** From now on the kernel kills the process group when the other end of `socket` closes. */
  armLifeline(socket: number, group: number): void;
  /** A non-blocking waitpid(2). Returns the status, undefined if the process still runs, or null if not a child. */
  reap(pid: number): number | null | undefined;
  ownPid(): number;
  /** A hash of this process's real and effective user and group, and of its other groups. */
  credentialsHash(): number;
  /** While it is on, each child that this thread makes with fork(2) starts a process group. */
  setChildrenLeadGroups(isOn: boolean): void;
  leadsGroup(pid: number): boolean;
  /** See native/terminal.c. Returns false if this process has no terminal. */
  borrowTerminalOnDemand(programPid: number): boolean;
  returnTerminal(): void;
  /** Call it in the parent. Takes the terminal back from a process that has died with it. */
  reclaimTerminal(group: number): void;
  /** Opens a pidfd for the process. Undefined if that fails, as on a kernel without pidfds. */
  watchProcess(pid: number): number | undefined;
  /** The status of a watched process that has been reaped, if the kernel kept it. */
  watchedStatus(watch: number): number | undefined;
  /**
   * Makes the signal fatal only if this process or the parent sent it. From any other sender it is reported on
   * `lifeline` instead. If the signal already has a handler, that handler stays.
   */
  deferSignal(signal: number, lifeline: number, parentPid: number): void;
  stopDeferringSignal(signal: number): void;
  /**
   * If the signal has a handler, records the time of each later arrival. Returns the state before this call: `fatal` if
   * there is no handler, and otherwise whether arrivals were already being recorded.
   */
  watchSignal(signal: number): 'fatal' | 'watched' | 'unwatched';
  /** When a watched or deferred signal last arrived, in milliseconds on the monotonic clock. 0 if it never has. */
  signalReceivedAt(signal: number): number;
}

type Loaded = { addon: Addon; problem?: undefined } | { addon?: undefined; problem: string };

let loaded: Loaded | undefined;

const USE_A_RELEASE = "Install warmfork's release tarball, or install it from git on a machine with a C compiler.";

function explainFailure(error: unknown): string {
  if (codeOf(error) === 'ERR_DLOPEN_DISABLED')
    return 'addons are forbidden. Remove --no-addons, or under --permission add --allow-addons.';
  const reason = describeThrown(error).replace(/\.$/, '');
  if (/GLIBC_/.test(reason)) return `it was built on a newer system (${reason}). ${USE_A_RELEASE}`;
  if (!unpackedFolder() || codeOf(error) !== 'ERR_DLOPEN_FAILED') return `${reason}.`;
  return `${reason}. Set TMPDIR to a folder that is not mounted noexec, or mark warmfork as external and install it beside the bundle.`;
}

function load(): Loaded {
  const problem = whyAddonCannotWork();
  if (problem) return { problem };
  const failure = (reason: string): Loaded => ({
    problem: `The fork addon for linux-${process.arch} did not load: ${reason}`,
  });
  try {
    const folder = packageFolder();
    const file = folder && join(folder, 'native', `linux-${process.arch}.node`);
    if (!file || !existsSync(file)) return failure(`this copy of warmfork does not have it. ${USE_A_RELEASE}`);
    const module = { exports: {} };
    process.dlopen(module, file);
    return { addon: module.exports as Addon };
  } catch (error) {
    return failure(explainFailure(error));
  }
}

export function loadAddon(): Loaded {
  return (loaded ??= load());
}
