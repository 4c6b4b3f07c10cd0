import { cpSync, mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../helpers/harness.js';
import { unpack } from '../helpers/project.js';

const LIBRARIES = ['systeminformation', 'fast-check', 'pure-rand', 'cbor-x'];
const TEST_FOLDERS = ['helpers', 'fixtures', 'stress', 'integration', 'faults', 'flow', 'platforms'];

/** Returns a folder with the tarball's files and the tests, which then import that copy of warmfork by its name. */
export function stageTarball() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'warmfork-staged-')));
  unpack(folder);
  for (const path of [
    ...TEST_FOLDERS.map((name) => `test/${name}`),
    ...LIBRARIES.map((name) => `node_modules/${name}`),
  ])
    cpSync(join(ROOT, path), join(folder, path), { recursive: true });
  return folder;
}

/** Node's arguments for running test files, such as 'faults/crashes.test.js', in the staged folder. */
export function testArguments(files, ...flags) {
  return ['--test', '--test-reporter=spec', ...flags, ...files.map((file) => `test/${file}`)];
}

/** The tests that depend most on the addon. */
export const FORK_TESTS = [
  ...['fork-safety', 'ordinary-process', 'step-effects', 'template-copies', 'handles', 'shared-buffers'].map(
    (name) => `integration/${name}.test.js`,
  ),
  'faults/crashes.test.js',
  'faults/orphans.test.js',
];
