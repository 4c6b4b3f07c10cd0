// The settings of V8's garbage collector that precompiling needs.
import { ownFlagNames } from '../../process/own-flags.js';
import type { Addon } from '../../shared/system/addon.js';
import { setFlag } from '../../shared/v8-flags.js';

/**
 * V8 prints an error for a flag that it does not know. So flags that only save memory are not set in newer versions.
 */
const KNOWS_FLAGS = Number.parseInt(process.versions.v8) <= 14;

/** Compacts the heap and keeps V8's cache of compiled scripts, which V8's usual shrinking collections would empty. */
export function compactHeap(addon: Addon): void {
  if (!KNOWS_FLAGS) return;
  const restorers = [setFlag('expose-gc', true), setFlag('compact-on-every-full-gc', true)];
  addon.collectGarbageOnRequest();
  for (const restore of restorers) restore();
}

export function keepYoungGenerationSmall(addon: Addon): void {
  if (KNOWS_FLAGS && !ownFlagNames().includes('--semi-space-growth-factor')) addon.keepYoungGenerationSmall(true);
}
