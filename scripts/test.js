// Runs the test files whose paths contain any of the arguments, or all of them. Each of GROUPS stands for its words.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { findTestFiles, INSIDES, needsTestTools, QUICK } from '../test/helpers/selections.js';
import { installTestTools } from './install-test-tools.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const GROUPS = new Map([
  ['--quick', QUICK],
  ['--insides', INSIDES],
]);

const words = process.argv.slice(2).flatMap((word) => GROUPS.get(word) ?? word);
const flags = words.filter((word) => word.startsWith('--'));
const filters = words.filter((word) => !word.startsWith('--'));
const files = findTestFiles(filters);
if (files.some(needsTestTools)) installTestTools(root);

// Parsing extra certificates adds 100 ms to each start of Node. Only the tests that install packages need them.
const { NODE_EXTRA_CA_CERTS, ...env } = process.env;
if (NODE_EXTRA_CA_CERTS) env.CA_CERTS_FOR_NPM = NODE_EXTRA_CA_CERTS;

const args = ['--test', '--test-reporter=spec', '--test-concurrency=2', ...flags, ...files];
process.exitCode = spawnSync(process.execPath, args, { cwd: root, env, stdio: 'inherit' }).status ?? 1;
