// Pools over fixtures/limits/hogs.cjs.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { FIXTURES, needsAddon, testBoth } from './harness.js';

export const HOGS = './limits/hogs.cjs';

export const hogPool = (kit, options, templateOptions) =>
  kit.run(kit.template(templateOptions).require(HOGS), `${HOGS}#use`, { max: 1, ...options });

/** Returns the addon's path, if that way of using memory needs it. */
export function addonFor(kit, way) {
  if (way !== 'a native addon') return undefined;
  const path = join(kit.folder(), 'hog.node');
  execFileSync('cc', ['-shared', '-fPIC', join(FIXTURES, 'limits/hog.c'), '-o', path]);
  return path;
}

/** Spawned workers need the addon for limits too. */
export const testLimit = (name, body, options = needsAddon) => testBoth(name, body, options);
