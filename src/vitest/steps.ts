import { packageFile } from '../../worker-runtime/shared/system/package-files.js';
import type { Target, Template } from '../index.js';

type Name = 'loadVitest' | 'setUpEnvironment' | 'preload' | 'reportPreloads' | 'runTestFile';

/** A function of worker-runtime/vitest/index.ts. */
export const inRuntime = (name: Name): Target => ({ module: packageFile('bundle/runtime-vitest.cjs'), export: name });

/** The error of a failed step begins by saying that no worker could start, which here is not the end of the run. */
export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return 'Its process ended.';
  return error.cause instanceof Error ? error.cause.message : error.message;
}

/** Waits for a template's steps. Resolves to why test files must not be forked from it, if there is such a reason. */
export function obstacleIn(template: Template): Promise<string | undefined> {
  return template.ready().then(({ cautions }) => cautions[0]?.message, messageOf);
}
