// Node runs the user's preloads again in each thread, such as a loader thread. A template's threads must know that they
// are in a template. Otherwise a preload that creates a pool would start templates recursively from there.
import { internal } from '../builtins/internals.js';
import type { Ancestry } from '../shared/protocol/bodies.js';
import { ownContext } from '../shared/system/context.js';

const KEY = 'warmfork.ancestry';
const PRELOAD_FLAG = /(^|\s)(-r|--require|--import)\b/;

/** The functions that `node:worker_threads` exports under these names. */
interface EnvironmentData {
  setEnvironmentData(this: void, key: string, value: Ancestry | undefined): void;
  getEnvironmentData(this: void, key: string): Ancestry | undefined;
}

let setEnvironmentData: EnvironmentData['setEnvironmentData'] | undefined;

/** Call it in the main thread. It does nothing without preloads, since loading Node's worker module slows start-up. */
export function passAncestryToThreads(ancestry: Ancestry): void {
  if (!PRELOAD_FLAG.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`)) return;
  setEnvironmentData = internal<EnvironmentData>('worker')?.setEnvironmentData;
  setEnvironmentData?.(KEY, ancestry);
}

/** Call it after the last step, so that threads started by jobs do not count as part of a template. */
export function stopPassingAncestry(): void {
  setEnvironmentData?.(KEY, undefined);
}

/** Call it in every other thread, before that thread's preloads run. */
export function inheritAncestry(): void {
  const ancestry = internal<EnvironmentData>('worker')?.getEnvironmentData?.(KEY);
  if (ancestry) ownContext().startUp = { ancestry };
}
