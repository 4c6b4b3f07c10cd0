import { packageFile } from '../../worker-runtime/shared/system/package-files.js';
import type { Target, Template } from '../index.js';

type Name = 'loadVitest' | 'setUpEnvironment' | 'preload' | 'reportPreloads' | 'runTestFile';

/** A function of worker-runtime/vitest/index.ts. */
export const inRuntime = (name: Name): Target => ({ module: packageFile('bundle/runtime-vitest.cjs'), export: name });

/** Waits for a template's steps. Resolves to why test files must not be forked from it, if there is such a reason. */
export function obstacleIn(template: Template): Promise<string | undefined> {
  return template.ready().then(
    ({ cautions }) => cautions[0]?.message,
    (error: Error) => error.message,
  );
}
