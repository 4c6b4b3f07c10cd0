// npm run platforms [-- name…]: runs tests of the release tarball on other platforms. See CONTRIBUTING.md.
import { rmSync } from 'node:fs';
import { testOnArm64 } from './arm64.js';
import { testOnOldGlibc } from './old-glibc.js';
import { stageTarball } from './stage.js';
import { testOnWindows } from './windows.js';

/** Each takes the staged folder, and says whether the tests passed. */
const PLATFORMS = { glibc: testOnOldGlibc, windows: testOnWindows, arm64: testOnArm64 };

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PLATFORMS);
if (!names.every((name) => Object.hasOwn(PLATFORMS, name)))
  throw new Error(`The platforms are: ${Object.keys(PLATFORMS).join(', ')}.`);

const results = {};
for (const name of names) {
  const staged = stageTarball();
  try {
    results[name] = (await PLATFORMS[name](staged)) ? 'passed' : 'FAILED';
  } finally {
    rmSync(staged, { recursive: true, force: true });
  }
}
console.table(results);
process.exitCode = Object.values(results).includes('FAILED') ? 1 : 0;
