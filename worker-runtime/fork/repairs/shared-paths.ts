// A step may create a temporary folder, and remove it when the process ends. Each spawned worker has a folder of its
// own, but forked ones have the same. So while a process ends, it cannot remove what a step created unless it is the
// last of the processes that share it. Everything else that its `exit` listeners do goes on as usual.
import { executionAsyncResource } from 'node:async_hooks';
import { constants, existsSync, readSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Addon } from '../../addon.js';
import { binding } from '../../internals.js';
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
const REMOVERS = ['unlink', 'rmdir', 'rmSync'];

/** The paths that one template created. */
interface Group {
  paths: Set<string>;
  /** Each process that shares the paths holds this end of a socket pair. The other end reads as closed once none does. */
  held: number | undefined;
  watched: number;
}

/** Whether the path, or a folder above it, is one of the group's. */
function isWithin(path: string, group: Group): boolean {
  return group.paths.has(path) || (path !== '/' && isWithin(dirname(path), group));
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
  #isWorker = false;

  constructor(addon: Addon) {
    this.#addon = addon;
    for (const [name, index] of Object.entries(CREATORS)) {
      this.#interceptor.observe(this.#fs, name, (args) => {
        if (!name.startsWith('open') || (args[1] as number) & constants.O_CREAT) this.#noteIfNew(toPath(args[index]));
      });
    }
    this.#interceptor.observe(this.#fs, 'mkdtemp', (args) => this.#noteTemporaryFolder(args[2]));
    for (const name of REMOVERS) this.#guard(name);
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
    return !this.#isWorker || this.#groups.some((group) => isWithin(path, group));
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

  #guard(name: string): void {
    const remove = this.#fs[name];
    if (!remove) return;
    const guarded: Call = (...args) => {
      const path = toPath(args[0]);
      if (path !== undefined && this.#isNeededByOthers(path, name === 'rmSync' || args[1] === undefined))
        return undefined;
      if (path !== undefined && this.#isWorker) this.#created.delete(path);
      return Reflect.apply(remove, this.#fs, args);
    };
    this.#interceptor.replace(this.#fs, name, { value: guarded });
  }

  #isNeededByOthers(path: string, isSynchronous: boolean): boolean {
    if (this.#groups.length === 0 || (this.#isWorker && this.#created.has(path))) return false;
    const isExiting = Boolean(Reflect.get(process, '_exiting'));
    // Clean-up code also runs in the handlers of SIGTERM and its like.
    if (!isExiting && !(isSynchronous && executionAsyncResource().constructor?.name === 'Signal')) return false;
    return this.#groups.some((group) => (isWithin(path, group) || isAbove(path, group)) && !this.#isLastOf(group));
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
