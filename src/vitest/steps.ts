import { packageFile } from '../../worker-runtime/shared/system/package-files.js';
import type { Target } from '../index.js';

type Name = 'loadVitest' | 'setUpEnvironment' | 'loadPackages' | 'runTestFile';

/** The target that names a function of worker-runtime/vitest/index.ts. */
export const runtimeTarget = (name: Name): Target => ({
  module: packageFile('bundle/runtime-vitest.cjs'),
  export: name,
});

/**
 * Prefers the cause's message. A failed step's own message says that no worker could start, but the tests still run.
 */
export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return 'Its process ended.';
  return error.cause instanceof Error ? error.cause.message : error.message;
}
