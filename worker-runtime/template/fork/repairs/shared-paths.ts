// A step may create a temporary folder, and remove it when the process ends. Each spawned worker has a folder of its
// own, but forked ones have the same. So while a process ends, it cannot remove what a step created unless it is the
// last of the processes that share it. Everything else that its `exit` listeners do goes on as usual.
import { executionAsyncResource } from 'node:async_hooks';
import { constants, existsSync, readSync } from 'node:fs';
import { constants as os } from 'node:os';
import { dirname, resolve } from 'node:path';
import { binding } from '../../../builtins/internals.js';
import type { Addon } from '../../../shared/system/addon.js';
import { Interceptor } from '../recording/interceptor.js';

type Call = (...args: unknown[]) => unknown;

/** The functions of Node's `fs` binding that can create a path, and which of their arguments it is. */
const CREATORS = {
  mkdir: 0,
  open: 0,
  openFileHandle: 0,
  writeFileUtf8: 0,
  copyFile: 1,
  link: 1,
  rename: 1,
  symlink: 1,
};
/** Those that remove a path, and which argument is the request if the call is asynchronous. */
const REMOVERS = { unlink: 1, rmdir: 1, rename: 2, rmSync: Infinity };
/** A handler of these most likely cleans up before the process ends. */
const ENDING_SIGNALS: unknown[] = [os.signals.SIGTERM, os.signals.SIGINT, os.signals.SIGQUIT];

/** The paths that one template created. */
interface Group {
  paths: Set<string>;
  /** Each process that shares the paths holds this end of a socket pair. The other end reads as closed once none does. */
  held: number | undefined;
  watched: number;
}

/** Whether the path, or a folder above it, is one of these. */
function isWithin(path: string, paths: Set<string>): boolean {
  return paths.has(path) || (path !== '/' && isWithin(dirname(path), paths));
}

const isAbove = (folder: string, group: Group): boolean =>
  [...group.paths].some((path) => path.startsWith(`${folder}/`));

const toPath = (value: unknown): string | undefined =>
  typeof value === 'string' || Buffer.isBuffer(value) ? resolve(value.toString()) : undefined;

export class SharedPaths {
  readonly #addon: Addon;
  readonly #interceptor = new Interceptor();
  readonly #fs = binding<Record<string, Call>>('fs');
  readonly #groups: Group[] = [];
  /** What this process has created itself. */
  #created = new Set<string>();
  /** The folders that it has listed while ending, as one does in order to empty them. */
  readonly #listed = new Set<string>();
  readonly #endingSignals = new WeakSet<object>();
  #isWorker = false;

  constructor(addon: Addon) {
    this.#addon = addon;
    for (const [name, index] of Object.entries(CREATORS)) {
      this.#interceptor.observe(this.#fs, name, (args) => {
        if (!name.startsWith('open') || (args[1] as number) & constants.O_CREAT) this.#noteIfNew(toPath(args[index]));
      });
    }
    this.#interceptor.observe(this.#fs, 'mkdtemp', (args) => this.#noteTemporaryFolder(args[2]));
    this.#interceptor.observe(this.#fs, 'readdir', ([folder]) => {
      if (this.#groups.length > 0 && this.#isEnding(true)) this.#listed.add(toPath(folder) ?? '');
    });
    const signals = binding<{ Signal: { prototype: object } }>('signal_wrap').Signal.prototype;
    this.#interceptor.observe(signals, 'start', ([signal], handle: object) => {
      if (ENDING_SIGNALS.includes(signal)) this.#endingSignals.add(handle);
    });
    for (const [name, requestIndex] of Object.entries(REMOVERS)) this.#guard(name, requestIndex);
  }

  /** They are warmfork's own, and no reason not to fork. */
  get descriptors(): number[] {
    return this.#groups.flatMap(({ held, watched }) => (held === undefined ? [watched] : [held, watched]));
  }

  beforeFork(): void {
    if (this.#created.size === 0 || this.#groups.at(-1)?.paths === this.#created) return;
    const [held, watched] = this.#addon.socketPair();
    this.#groups.push({ paths: this.#created, held, watched });
  }

  afterFork(isWorker: boolean): void {
    this.#created = new Set();
    this.#isWorker = isWorker;
    if (isWorker && this.#groups.length === 0) this.#interceptor.stop();
  }

  #noteIfNew(path: string | undefined): void {
    if (path !== undefined && this.#matters(path) && !existsSync(path)) this.#created.add(path);
  }

  /** A worker notes only what it creates inside a shared folder, since it may remove that. */
  #matters(path: string): boolean {
    return !this.#isWorker || this.#groups.some(({ paths }) => isWithin(path, paths));
  }

  /** The name comes back as the result, through a promise, or through the `oncomplete` of a request. */
  #noteTemporaryFolder(request: unknown): (result: unknown) => void {
    const note = (name: unknown): void => {
      const path = toPath(name);
      if (path !== undefined && this.#matters(path)) this.#created.add(path);
    };
    if (typeof request === 'object' && request)
      new Interceptor().observe(request, 'oncomplete', (args) => note(args[1]));
    return (result) => (result instanceof Promise ? void result.then(note, () => {}) : note(result));
  }

  #guard(name: string, requestIndex: number): void {
    const remove = this.#fs[name];
    if (!remove) return;
    const guarded: Call = (...args) => {
      const path = toPath(args[0]) ?? '';
      if (this.#isNeededByOthers(path, args[requestIndex] === undefined)) return undefined;
      const result = Reflect.apply(remove, this.#fs, args);
      // Whatever comes to have this name later is another file. An asynchronous removal may yet fail.
      if (name !== 'rmdir' || args[requestIndex] === undefined)
        for (const paths of [this.#created, ...this.#groups.map((group) => group.paths)]) paths.delete(path);
      return result;
    };
    this.#interceptor.replace(this.#fs, name, { value: guarded });
  }

  #isEnding(isSynchronous: boolean): boolean {
    if (Reflect.get(process, '_exiting')) return true;
    return isSynchronous && this.#endingSignals.has(executionAsyncResource());
  }

  #isNeededByOthers(path: string, isSynchronous: boolean): boolean {
    if (!path || this.#groups.length === 0 || (this.#isWorker && this.#created.has(path))) return false;
    if (!this.#isEnding(isSynchronous)) return false;
    // A file in a shared folder that is removed by its name is the caller's. One that is found by listing may be a sibling's.
    const isFound = this.#listed.has(dirname(path));
    const isShared = (group: Group): boolean =>
      group.paths.has(path) || (isFound && isWithin(path, group.paths)) || isAbove(path, group);
    return this.#groups.some((group) => isShared(group) && !this.#isLastOf(group));
  }

  #isLastOf(group: Group): boolean {
    if (group.held !== undefined) this.#addon.close(group.held);
    group.held = undefined;
    try {
      return readSync(group.watched, Buffer.alloc(1)) === 0;
    } catch {
      return false;
    }
  }
}
