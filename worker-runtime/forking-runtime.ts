// runtime.ts plus the code for forking. That code is a third of the total, so processes that never fork do not load it.
import type { UnsavedCache } from './process/code-cache.js';
import { cannotFork, Forker } from './template/fork/forker.js';
import { startRecording } from './template/fork/recording.js';
import { enableForking } from './template/template-server.js';
import * as runtime from './runtime.js';

export const { start } = runtime;

export function beforePreloads(unsaved: UnsavedCache | undefined): void {
  runtime.beforePreloads(unsaved);
  startRecording();
  enableForking((addon, descriptors) => {
    try {
      return [new Forker(addon, descriptors)];
    } catch (error) {
      return [undefined, cannotFork(error)];
    }
  });
}
