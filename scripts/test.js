// Runs the test files whose paths contain any of the arguments, or all of them. Each of GROUPS stands for its words.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installTestTools } from './install-test-tools.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const QUICK = [
  'unit/',
  'simulation/',
  'model/',
  'flow/queue',
  'flow/task',
  ...['api', 'map', 'rpc', 'stream', 'talking-back', 'template'].map((name) => `integration/${name}.test`),
];
/** The tests that depend on Node's private parts, or on details that change between its releases. */
const INSIDES =
  `fork-safety ordinary-process step-effects no-traces cautions handles template crashes orphans unit/values
  libraries typescript mocks stop-signals vitest-packages shared-buffers worker-memory code-cache permissions
  start-causes node-flags private-parts precompiled fallback step-servers module-hooks pending-writes`.split(/\s+/);
const GROUPS = new Map([
  ['--quick', QUICK],
  ['--insides', INSIDES],
]);

const words = process.argv.slice(2).flatMap((word) => GROUPS.get(word) ?? word);
const flags = words.filter((word) => word.startsWith('--'));
const filters = words.filter((word) => !word.startsWith('--'));
const files = readdirSync(join(root, 'test'))
  .flatMap((folder) => readdirSync(join(root, 'test', folder)).map((name) => join('test', folder, name)))
  .filter((path) => path.endsWith('.test.js') && (filters.length === 0 || filters.some((part) => path.includes(part))))
  .toSorted();
if (files.length === 0) throw new Error(`No test file matches ${filters.join(' ')}.`);
if (files.some((path) => /projects|package.types/.test(path))) installTestTools(root);

// Parsing extra certificates adds 100 ms to each start of Node. Only the tests that install packages need them.
const { NODE_EXTRA_CA_CERTS, ...env } = process.env;
if (NODE_EXTRA_CA_CERTS) env.CA_CERTS_FOR_NPM = NODE_EXTRA_CA_CERTS;

const args = ['--test', '--test-reporter=spec', '--test-concurrency=2', ...flags, ...files];
process.exitCode = spawnSync(process.execPath, args, { cwd: root, env, stdio: 'inherit' }).status ?? 1;
