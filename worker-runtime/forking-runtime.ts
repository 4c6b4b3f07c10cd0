// runtime.ts plus the code for forking. That code is a third of the total, so processes that never fork do not load it.
import type { UnsavedCache } from './shared/system/code-cache.js';
import { describeThrown } from './shared/errors.js';
import type { Obstacle } from './shared/protocol/bodies.js';
import { loadAddon, type Addon } from './shared/system/addon.js';
import { cannotFork, Forker } from './template/fork/forker.js';
import { Recording } from './template/fork/recording/recording.js';
import { ChildRepairs } from './template/fork/repairs/child-repairs.js';
import { Precompiler } from './template/precompile/precompiler.js';
import { enableForking } from './template/template-server.js';
import * as runtime from './runtime.js';

export const { start } = runtime;

function observeUserCode(addon: Addon): { recording: Recording; repairs: ChildRepairs } | Obstacle {
  try {
    const recording = new Recording(addon);
    return { recording, repairs: new ChildRepairs(addon, recording) };
  } catch (error) {
    return cannotFork(new Error(`what the steps do cannot be observed (${describeThrown(error)})`));
  }
}

export function beforePreloads(unsaved: UnsavedCache | undefined): void {
  runtime.beforePreloads(unsaved);
  const { addon } = loadAddon();
  if (!addon) return;
  addon.keepHeapPagesTogether();
  const observed = observeUserCode(addon);
  if ('problem' in observed) return enableForking(() => observed);
  const precompiler = new Precompiler(addon);
  enableForking((descriptors) => {
    try {
      return { addon, forker: new Forker(addon, observed.recording, observed.repairs, descriptors), precompiler };
    } catch (error) {
      return cannotFork(error);
    }
  });
}
