import { cpSync, mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../helpers/harness.js';
import { unpack } from '../helpers/project.js';
import { findTestFiles, FORKING, WINDOWS } from '../helpers/selections.js';

const LIBRARIES = ['heap-js', 'systeminformation', 'fast-check', 'pure-rand', 'cbor-x'];
const SHARED = ['helpers', 'fixtures', 'stress', 'platforms'].map((name) => `test/${name}`);

/** Returns a folder with the tarball's files and the tests, which then import that copy of warmfork by its name. */
export function stageTarball() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'warmfork-staged-')));
  unpack(folder);
  for (const path of [
    ...SHARED,
    ...findTestFiles([...FORKING, ...WINDOWS]),
    ...LIBRARIES.map((name) => `node_modules/${name}`),
  ])
    cpSync(join(ROOT, path), join(folder, path), { recursive: true });
  return folder;
}

/** Node's arguments for running test files in the staged folder. */
export function testArguments(files, ...flags) {
  return ['--test', '--test-reporter=spec', ...flags, ...files];
}

export const FORK_TESTS = findTestFiles(FORKING);
