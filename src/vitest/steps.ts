import { packageFile } from '../../worker-runtime/shared/system/package-files.js';
import type { Target } from '../index.js';

type Name = 'loadVitest' | 'setUpEnvironment' | 'loadPackages' | 'runTestFile';

/** A function of worker-runtime/vitest/index.ts. */
export const inRuntime = (name: Name): Target => ({ module: packageFile('bundle/runtime-vitest.cjs'), export: name });

/** The error of a failed step begins by saying that no worker could start, which here is not the end of the run. */
export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return 'Its process ended.';
  return error.cause instanceof Error ? error.cause.message : error.message;
}
