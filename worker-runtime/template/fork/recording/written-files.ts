// Records which paths the steps have written to, and how they opened them.
import { constants } from 'node:fs';
import { resolve } from 'node:path';
import { binding } from '../../../builtins/internals.js';
import type { Interceptor } from './interceptor.js';
import { currentOrigin, type Origin } from './origin.js';

export interface WrittenFile extends Origin {
  path: string;
  /** The arguments of open(2), if the path was opened for appending and nothing else. */
  appending?: { flags: number; mode: number };
}

const { O_APPEND, O_EXCL, O_RDWR, O_TRUNC, O_WRONLY } = constants;

/** The other functions of Node's `fs` binding that can create a path, each with the index of that argument. */
const CREATORS = { mkdir: 0, writeFileUtf8: 0, copyFile: 1, link: 1, rename: 1, symlink: 1 };
/** Older records are dropped. A file that is still open then counts as one of unknown origin. */
const MAX_RECORDS = 1000;

export class WrittenFiles {
  readonly #records = new Map<string, WrittenFile>();

  constructor(interceptor: Interceptor) {
    const fs = binding<object>('fs');
    for (const [name, index] of Object.entries(CREATORS))
      interceptor.observe(fs, name, (args) => this.#add(args[index]));
    for (const name of ['open', 'openFileHandle']) {
      interceptor.observeRequired(fs, name, (args) => {
        const [path, flags, mode] = args as [unknown, number, number];
        const onlyAppends = (flags & (O_WRONLY | O_APPEND | O_EXCL | O_TRUNC)) === (O_WRONLY | O_APPEND);
        if (flags & (O_WRONLY | O_RDWR)) this.#add(path, onlyAppends ? { flags, mode } : undefined);
      });
    }
  }

  list(): WrittenFile[] {
    return [...this.#records.values()];
  }

  #add(given: unknown, appending?: WrittenFile['appending']): void {
    if (typeof given !== 'string' && !Buffer.isBuffer(given)) return;
    const origin = currentOrigin();
    // The runtime itself writes only its code cache.
    if (origin.frames.length === 0 && given.includes('.cache')) return;
    const path = resolve(given.toString());
    const key = `${appending !== undefined} ${path}`;
    if (!this.#records.has(key)) this.#records.set(key, { path, appending, ...origin });
    const oldest = this.#records.keys().next();
    if (this.#records.size > MAX_RECORDS && !oldest.done) this.#records.delete(oldest.value);
  }
}
