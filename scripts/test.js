// Runs the test files whose paths contain any of the arguments, or all of them. Each of GROUPS stands for its words.
// Other flags are for Node's test runner.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { run } from 'node:test';
import { spec } from 'node:test/reporters';
import { fileURLToPath } from 'node:url';
import { findTestFiles, INSIDES, needsTestTools, QUICK, slowestFirst } from '../test/helpers/selections.js';
import { installTestTools } from './install-test-tools.js';

const GROUPS = new Map([
  ['--quick', QUICK],
  ['--insides', INSIDES],
]);
/** A test often waits, for a process or for a deadline. With fewer files at once, two cores would stand idle. */
const FILES_AT_ONCE = Math.min(4, 2 * availableParallelism());

const root = fileURLToPath(new URL('..', import.meta.url));
const words = process.argv.slice(2).flatMap((word) => GROUPS.get(word) ?? word);
const flags = words.filter((word) => word.startsWith('--'));
const files = findTestFiles(words.filter((word) => !word.startsWith('--')));
if (files.some(needsTestTools)) installTestTools(root);
process.chdir(root);

// Parsing extra certificates adds 100 ms to each start of Node. Only the tests that install packages need them.
if (process.env.NODE_EXTRA_CA_CERTS) process.env.CA_CERTS_FOR_NPM = process.env.NODE_EXTRA_CA_CERTS;
delete process.env.NODE_EXTRA_CA_CERTS;

const runFolder = mkdtempSync(join(tmpdir(), 'warmfork-run-'));
process.env.WARMFORK_TEST_RUN_FOLDER = runFolder;
process.on('exit', () => rmSync(runFolder, { recursive: true, force: true }));

// `node --test` sorts the files by name, and `run` takes no flags.
if (flags.length > 0) {
  const args = ['--test', '--test-reporter=spec', `--test-concurrency=${FILES_AT_ONCE}`, ...flags, ...files];
  process.exitCode = spawnSync(process.execPath, args, { stdio: 'inherit' }).status ?? 1;
} else {
  run({ files: slowestFirst(files), concurrency: FILES_AT_ONCE })
    .on('test:fail', () => (process.exitCode = 1))
    .compose(new spec())
    .pipe(process.stdout);
}
