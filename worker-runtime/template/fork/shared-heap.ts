// Prepares a template's heap for sharing, without losing the code that its steps made V8 optimize.
import type { Addon } from '../../shared/system/addon.js';
import { runInTrialChild, type ForkTrial } from './trial.js';

/** Garbage is collected before forking only above this heap size. For a bare Node it is not worth the 10 ms. */
const COLLECT_FROM_BYTES = 8 * 2 ** 20;
/** Optimized code is given up if it keeps more garbage alive than this. */
const MAX_KEPT_GARBAGE_BYTES = 32 * 2 ** 20;
const KEEPS_GARBAGE = 44;

const usedBytes = (): number => process.memoryUsage().heapUsed;

/**
 * Optimized code can refer to data that a step has dropped, for example through a local class. Only letting go of the
 * code shows whether it does, so a throwaway child tries that.
 */
async function keepsGarbage(addon: Addon, forkTrial: ForkTrial): Promise<boolean> {
  const bytes = usedBytes();
  if (bytes < MAX_KEPT_GARBAGE_BYTES) return false;
  const check = (): number => {
    addon.releaseOptimizedCode();
    addon.collectGarbageOnce();
    return bytes - usedBytes() > MAX_KEPT_GARBAGE_BYTES ? KEEPS_GARBAGE : 0;
  };
  const outcome = await runInTrialChild(forkTrial, { descriptors: [], runsEventLoop: false }, check);
  return 'exitCode' in outcome && outcome.exitCode === KEEPS_GARBAGE;
}

/** Call it after `keepOptimizedCode`. The code stays held, through V8's own collections in the idle template too. */
export async function prepareHeap(addon: Addon, forkTrial: ForkTrial): Promise<void> {
  if (usedBytes() <= COLLECT_FROM_BYTES) return;
  // Otherwise every worker would collect the same garbage, and so make its own copy of those shared pages.
  addon.collectGarbage();
  if (!(await keepsGarbage(addon, forkTrial))) return;
  addon.releaseOptimizedCode();
  addon.collectGarbage();
}
