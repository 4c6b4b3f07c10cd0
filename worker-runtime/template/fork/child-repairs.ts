// What JavaScript does around each fork so that the child is like a fresh process. native/fork.c does the rest.
import { builtinModules, setImportedValue } from '../../builtins/internals.js';
import { ownArena } from '../../shared/buffers/arena.js';
import type { Addon } from '../../shared/system/addon.js';
import type { Recording } from './recording.js';
import type { LibraryRepairs } from './repairs/libraries.js';
import { openInspectorOnSigusr1 } from './repairs/signals.js';

const FIRST_PID = process.pid;

export type Role = 'trial' | 'worker' | 'template';

export class ChildRepairs {
  readonly #addon: Addon;
  readonly #recording: Recording;
  readonly #libraries: LibraryRepairs;
  #hasInspectorSignal = false;

  constructor(addon: Addon, recording: Recording, libraries: LibraryRepairs) {
    this.#addon = addon;
    this.#recording = recording;
    this.#libraries = libraries;
  }

  /** Runs in the template, before each attempt to fork. */
  beforeFork(): void {
    this.#recording.counters.beforeFork();
    ownArena().makeOwnBuffersPrivate();
  }

  afterFork(role: Role): void {
    const { interceptor, counters, cryptoCaches, resolvers, draws } = this.#recording;
    cryptoCaches.useUp();
    cryptoCaches.refill([...draws.undiciBuffers, ...this.#libraries.caches]);
    if (role === 'trial') return;
    if (role === 'worker') interceptor.stop();
    this.#renewPid(role);
    counters.afterFork(role === 'worker');
    resolvers.renew();
    if (builtinModules()?.map.get('sqlite')?.loaded) this.#addon.reseedSqlite();
    if (!this.#hasInspectorSignal) openInspectorOnSigusr1();
    this.#hasInspectorSignal = true;
    this.#libraries.repair();
  }

  #renewPid(role: Role): void {
    const pid = this.#addon.ownPid();
    // Leave `process.pid` alone in a forked template, which still needs the getter that records reads. Also leave it
    // alone if a step has assigned its own value.
    if (role === 'worker' && process.pid === FIRST_PID) Object.defineProperty(process, 'pid', { value: pid });
    setImportedValue('process', 'pid', pid);
    setImportedValue('process', 'ppid', process.ppid);
  }
}
