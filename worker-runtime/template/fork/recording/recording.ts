import type { Addon } from '../../../shared/system/addon.js';
import { Draws } from './draws.js';
import { Interceptor } from './interceptor.js';
import { Resources } from './resources.js';
import { WrittenFiles } from './written-files.js';

/** Everything that a template records about user code. Create it before the first preload. */
export class Recording {
  readonly interceptor = new Interceptor();
  readonly writtenFiles: WrittenFiles;
  readonly draws: Draws;
  readonly resources: Resources;
  /** Files that were open before any user code ran. A spawned worker inherits those too. */
  readonly inheritedFiles: number[];

  /** Throws if this Node lacks something that has to be observed. */
  constructor(addon: Addon) {
    this.inheritedFiles = addon.writableFiles();
    this.writtenFiles = new WrittenFiles(this.interceptor);
    this.draws = new Draws(this.interceptor, addon);
    this.resources = new Resources(this.interceptor, addon);
  }
}
