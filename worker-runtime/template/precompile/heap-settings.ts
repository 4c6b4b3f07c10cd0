// The settings of V8's garbage collector that precompiling needs. V8 rejects all cached bytecode while any flag differs
// from its usual value, so each flag is restored after use.
import { ownFlagNames } from '../../process/own-flags.js';
import type { Addon } from '../../shared/system/addon.js';

/**
 * V8 prints an error for a flag that it does not know. So flags that only save memory are not set in newer versions.
 */
const KNOWS_FLAGS = Number.parseInt(process.versions.v8) <= 14;

/** Sets a V8 flag, and returns a function that restores it. If the flag already had this value, nothing is restored. */
export function setFlag(name: string, isOn: boolean): () => void {
  const { setFlagsFromString, cachedDataVersionTag } = process.getBuiltinModule('node:v8');
  const set = (value: boolean): void => setFlagsFromString(value ? `--${name}` : `--no-${name}`);
  const tag = cachedDataVersionTag();
  set(isOn);
  return tag === cachedDataVersionTag() ? () => {} : () => set(!isOn);
}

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
