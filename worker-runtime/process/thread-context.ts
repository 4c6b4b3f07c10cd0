// Node runs the user's preloads again in each thread, such as a loader's. A thread that a template starts must know
// that it is in a template, or a preload that makes a pool would start templates without end from there.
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

/** In the main thread. Without preloads it does nothing, because loading Node's module for threads slows the start. */
export function passAncestryToThreads(ancestry: Ancestry): void {
  if (!PRELOAD_FLAG.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`)) return;
  setEnvironmentData = internal<EnvironmentData>('worker')?.setEnvironmentData;
  setEnvironmentData?.(KEY, ancestry);
}

/** Once the steps are over. */
export function stopPassingAncestry(): void {
  setEnvironmentData?.(KEY, undefined);
}

/** In any other thread, before its preloads. */
export function inheritAncestry(): void {
  const ancestry = internal<EnvironmentData>('worker')?.getEnvironmentData?.(KEY);
  if (ancestry) ownContext().startUp = { ancestry };
}
