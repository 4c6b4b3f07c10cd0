// Everything that a template records about user code. Recording starts before the first preload.
import { describeThrown } from '../../shared/errors.js';
import { loadAddon, type Addon } from '../../shared/system/addon.js';
import { Draws } from './recording/draws.js';
import { Interceptor } from './recording/interceptor.js';
import { Resources } from './recording/resources.js';
import { WrittenFiles } from './recording/written-files.js';
import { Counters } from './repairs/counters.js';
import { CryptoCaches } from './repairs/crypto-caches.js';
import { Resolvers } from './repairs/resolvers.js';
import { Watchers } from './repairs/watchers.js';

export class Recording {
  readonly interceptor = new Interceptor();
  readonly counters: Counters;
  readonly cryptoCaches: CryptoCaches;
  readonly resolvers: Resolvers;
  readonly watchers: Watchers;
  readonly writtenFiles: WrittenFiles;
  readonly draws: Draws;
  readonly resources: Resources;
  /** Files that were open before any user code ran. A spawned worker inherits those too. */
  readonly inheritedFiles: number[];

  constructor(addon: Addon) {
    this.inheritedFiles = addon.writableFiles();
    this.counters = new Counters(this.interceptor);
    this.cryptoCaches = new CryptoCaches(this.interceptor);
    this.resolvers = new Resolvers(this.interceptor);
    this.watchers = new Watchers(this.interceptor);
    this.writtenFiles = new WrittenFiles(this.interceptor);
    this.draws = new Draws(this.interceptor, addon);
    this.resources = new Resources(this.interceptor, addon);
  }
}

let recording: Recording | Error | undefined;

export function startRecording(): void {
  const { addon } = loadAddon();
  try {
    if (addon) recording = new Recording(addon);
  } catch (error) {
    recording = new Error(`what the steps do cannot be observed (${describeThrown(error)})`);
  }
}

/** Throws if recording could not be started on this Node. */
export function currentRecording(): Recording {
  if (recording instanceof Recording) return recording;
  throw recording ?? new Error('what the steps do was not observed');
}
