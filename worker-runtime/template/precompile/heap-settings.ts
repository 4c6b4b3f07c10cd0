// The settings of V8's garbage collector that precompiling needs.
import { mayTuneWith } from '../../process/own-flags.js';
import type { Addon } from '../../shared/system/addon.js';
import { KNOWS_TUNING_FLAGS, setFlag } from '../../shared/v8-flags.js';

/** Compacts the heap and keeps V8's cache of compiled scripts, which V8's usual shrinking collections would empty. */
export function compactHeap(addon: Addon): void {
  if (!KNOWS_TUNING_FLAGS) return;
  const restorers = [setFlag('expose-gc', true), setFlag('compact-on-every-full-gc', true)];
  addon.collectGarbageOnRequest();
  for (const restore of restorers) restore();
}

export function keepYoungGenerationSmall(addon: Addon): void {
  if (mayTuneWith('--semi-space-growth-factor')) addon.keepYoungGenerationSmall(true);
}
