// Node runs the user's preloads again in each thread, such as a loader thread. A template's threads must know that they
// are in a template. Otherwise a preload that creates a pool would start templates recursively from there.
import type { Ancestry } from '../shared/protocol/bodies.js';
import { ownContext } from '../shared/system/context.js';
import { hasPreloads } from './own-flags.js';

const KEY = 'warmfork.ancestry';

const threads = () => process.getBuiltinModule('node:worker_threads');

let isPassing = false;

/** Call it in the main thread. It does nothing without preloads, since loading Node's worker module slows start-up. */
export function passAncestryToThreads(ancestry: Ancestry): void {
  isPassing = hasPreloads();
  if (isPassing) threads().setEnvironmentData(KEY, ancestry);
}

/** Call it after the last step, so that threads started by jobs do not count as part of a template. */
export function stopPassingAncestry(): void {
  if (isPassing) threads().setEnvironmentData(KEY, undefined as never);
}

/** Call it in every other thread, before that thread's preloads run. */
export function inheritAncestry(): void {
  const ancestry = threads().getEnvironmentData(KEY) as Ancestry | undefined;
  if (ancestry) ownContext().startUp = { ancestry };
}
