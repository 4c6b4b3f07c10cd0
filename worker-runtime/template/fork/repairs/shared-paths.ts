// A step may create a temporary folder and remove it at exit. Each spawned worker has its own folder, but forked
// workers all share one. So while a process is exiting, its attempts to remove a path that a step created are ignored,
// unless it is the last process that shares the path. Everything else that its `exit` listeners do works as usual.
import { executionAsyncResource } from 'node:async_hooks';
import { constants, existsSync, readSync } from 'node:fs';
import { constants as os } from 'node:os';
import { dirname, resolve } from 'node:path';
import { binding } from '../../../builtins/internals.js';
import type { Addon } from '../../../shared/system/addon.js';
import { Interceptor } from '../recording/interceptor.js';

type Call = (...args: unknown[]) => unknown;

/**
 * The functions of Node's `fs` binding that can create a path, each with the index of the argument that holds the path.
 */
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
/** The functions that remove a path, and the index of the request argument that makes the call asynchronous. */
const REMOVERS = { unlink: 1, rmdir: 1, rename: 2, rmSync: Infinity };
/** A handler of one of these signals is most likely cleaning up before the process exits. */
const ENDING_SIGNALS: unknown[] = [os.signals.SIGTERM, os.signals.SIGINT, os.signals.SIGQUIT];

/** The paths that one template created. */
interface Group {
  paths: Set<string>;
  /** Every process that shares the paths holds this end of a socket pair. `watchedEnd` reads EOF once none does. */
  heldEnd: number | undefined;
  watchedEnd: number;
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
  /** The paths that this process has created itself. */
  #created = new Set<string>();
  /** The folders that this process has listed while exiting, which is how a recursive removal begins. */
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

  /** The descriptors that this class holds open. They must not be counted as hazards. */
  get descriptors(): number[] {
    return this.#groups.flatMap(({ heldEnd, watchedEnd }) =>
      heldEnd === undefined ? [watchedEnd] : [heldEnd, watchedEnd],
    );
  }

  beforeFork(): void {
    if (this.#created.size === 0 || this.#groups.at(-1)?.paths === this.#created) return;
    const [heldEnd, watchedEnd] = this.#addon.socketPair();
    this.#groups.push({ paths: this.#created, heldEnd, watchedEnd });
  }

  afterFork(isWorker: boolean): void {
    this.#created = new Set();
    this.#isWorker = isWorker;
    if (isWorker && this.#groups.length === 0) this.#interceptor.stop();
  }

  #noteIfNew(path: string | undefined): void {
    if (path !== undefined && this.#shouldTrack(path) && !existsSync(path)) this.#created.add(path);
  }

  /** A worker tracks only the paths that it creates inside a shared folder, because it is allowed to remove those. */
  #shouldTrack(path: string): boolean {
    return !this.#isWorker || this.#groups.some(({ paths }) => isWithin(path, paths));
  }

  /** The name comes back as the result, through a promise, or through the `oncomplete` of a request. */
  #noteTemporaryFolder(request: unknown): (result: unknown) => void {
    const note = (name: unknown): void => {
      const path = toPath(name);
      if (path !== undefined && this.#shouldTrack(path)) this.#created.add(path);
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
      // Forget the path, since a later file of that name is a different one. But an asynchronous `rmdir` may yet fail.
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
    // Inside a shared folder, a file that is removed without listing the folder first is assumed to belong to this
    // process. A file that was found by listing the folder may belong to another worker.
    const wasListed = this.#listed.has(dirname(path));
    const isShared = (group: Group): boolean =>
      group.paths.has(path) || (wasListed && isWithin(path, group.paths)) || isAbove(path, group);
    return this.#groups.some((group) => isShared(group) && !this.#isLastOf(group));
  }

  #isLastOf(group: Group): boolean {
    if (group.heldEnd !== undefined) this.#addon.close(group.heldEnd);
    group.heldEnd = undefined;
    try {
      return readSync(group.watchedEnd, Buffer.alloc(1)) === 0;
    } catch {
      return false;
    }
  }
}
