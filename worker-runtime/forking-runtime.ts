// runtime.ts plus the code for forking. That code is a third of the total, so processes that never fork do not load it.
import type { UnsavedCache } from './process/code-cache.js';
import { loadAddon } from './shared/system/addon.js';
import { cannotFork, Forker } from './template/fork/forker.js';
import { startRecording } from './template/fork/recording.js';
import { Precompiler } from './template/precompile/precompiler.js';
import { enableForking } from './template/template-server.js';
import * as runtime from './runtime.js';

export const { start } = runtime;

export function beforePreloads(unsaved: UnsavedCache | undefined): void {
  runtime.beforePreloads(unsaved);
  startRecording();
  const { addon } = loadAddon();
  if (!addon) return;
  const precompiler = new Precompiler(addon);
  enableForking((descriptors) => {
    try {
      return { forker: new Forker(addon, descriptors), precompiler };
    } catch (error) {
      return cannotFork(error);
    }
  });
}
