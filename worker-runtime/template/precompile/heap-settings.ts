// What precompiling asks of V8's collector. V8 rejects all cached bytecode while any flag differs, so each is put back.
import { ownFlagNames } from '../../process/own-flags.js';
import type { Addon } from '../../shared/system/addon.js';

/** A V8 that does not know a flag prints an error, so a later version gets none of those that only save memory. */
const KNOWS_FLAGS = Number.parseInt(process.versions.v8) <= 14;

/** Returns the function that undoes it. That does nothing if the user had made the same setting. */
export function setFlag(name: string, isOn: boolean): () => void {
  const { setFlagsFromString, cachedDataVersionTag } = process.getBuiltinModule('node:v8');
  const set = (value: boolean): void => setFlagsFromString(value ? `--${name}` : `--no-${name}`);
  const tag = cachedDataVersionTag();
  set(isOn);
  return tag === cachedDataVersionTag() ? () => {} : () => set(!isOn);
}

/** The collections that are meant to shrink the heap also empty V8's cache of compiled scripts. This one does not. */
export function compactHeap(addon: Addon): void {
  if (!KNOWS_FLAGS) return;
  const undoings = [setFlag('expose-gc', true), setFlag('compact-on-every-full-gc', true)];
  addon.collectGarbageOnRequest();
  for (const undo of undoings) undo();
}

export function keepYoungGenerationSmall(addon: Addon): void {
  if (KNOWS_FLAGS && !ownFlagNames().includes('--semi-space-growth-factor')) addon.keepYoungGenerationSmall(true);
}
