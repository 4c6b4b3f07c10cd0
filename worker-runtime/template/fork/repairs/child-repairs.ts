// What JavaScript does around each fork so that the child is like a fresh process. native/fork.c does the rest.
import { builtinModules, setImportedValue } from '../../../builtins/internals.js';
import { ownArena } from '../../../shared/buffers/arena.js';
import type { Addon } from '../../../shared/system/addon.js';
import type { Recording } from '../recording/recording.js';
import { Counters } from './counters.js';
import { CryptoCaches } from './crypto-caches.js';
import { LibraryRepairs } from './libraries.js';
import { LogFiles } from './log-files.js';
import { Resolvers } from './resolvers.js';
import { openInspectorOnSigusr1 } from './signals.js';
import { Watchers } from './watchers.js';

const FIRST_PID = process.pid;

/** What a child is for. A `trial` is thrown away, and runs no user code. */
export type Role = 'trial' | 'worker' | 'template';

/** Create it before the first preload, since several repairs have to see what user code sets up. */
export class ChildRepairs {
  readonly counters: Counters;
  readonly cryptoCaches: CryptoCaches;
  readonly watchers: Watchers;
  readonly logFiles: LogFiles;
  readonly libraries = new LibraryRepairs();
  readonly #resolvers: Resolvers;
  readonly #addon: Addon;
  readonly #recording: Recording;
  #hasInspectorSignal = false;

  /** Throws if this Node lacks something that a repair needs. */
  constructor(addon: Addon, recording: Recording) {
    this.#addon = addon;
    this.#recording = recording;
    this.counters = new Counters(recording.interceptor);
    this.cryptoCaches = new CryptoCaches(recording.interceptor);
    this.#resolvers = new Resolvers(recording.interceptor);
    this.watchers = new Watchers(recording.interceptor);
    this.logFiles = new LogFiles(addon, recording.writtenFiles);
  }

  /** Runs in the template, before each attempt to fork. */
  beforeFork(): void {
    this.counters.beforeFork();
    ownArena().makeOwnBuffersPrivate();
  }

  afterFork(role: Role): void {
    this.cryptoCaches.useUp();
    this.cryptoCaches.refill([...this.#recording.draws.undiciBuffers, ...this.libraries.caches]);
    if (role === 'trial') return;
    if (role === 'worker') this.#recording.interceptor.stop();
    this.#renewPid(role);
    this.counters.afterFork(role === 'worker');
    this.#resolvers.renew();
    if (builtinModules()?.map.get('sqlite')?.loaded) this.#addon.reseedSqlite();
    if (!this.#hasInspectorSignal) openInspectorOnSigusr1();
    this.#hasInspectorSignal = true;
    this.libraries.repair();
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
