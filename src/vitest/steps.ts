import { packageFile } from '../../worker-runtime/shared/system/package-files.js';
import type { Target } from '../index.js';

type Name = 'loadVitest' | 'setUpEnvironment' | 'preload' | 'reportPreloads' | 'runTestFile';

/** A function of worker-runtime/vitest/index.ts. */
export const inRuntime = (name: Name): Target => ({ module: packageFile('bundle/runtime-vitest.cjs'), export: name });
