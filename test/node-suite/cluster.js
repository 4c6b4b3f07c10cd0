// npm run node-cluster-tests -- <folder> [word…]
// Runs Node's own cluster tests with Node's workers and with warmfork's, and fails if they end differently for no known reason.
// For tests from an older Node, set NODE_TEST_KNOWN_GLOBALS=0, or they fail on globals that they do not know.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { bundleTogether } from '../../scripts/bundle.js';
import { EXPLAINED } from './cluster-differences.js';

const LIMIT_MS = 60_000;
/** Some tests are flaky, so a difference has to show this many times running. */
const TRIES = 3;
/** How many processes are launched in advance. A test that forks more runs again with the next size. */
const STOCK_SIZES = [4, 16, 160];

const [given, ...words] = process.argv.slice(2);
if (!given) {
  console.error("Name the folder of tests, such as test/parallel of Node's source for this version of Node.");
  process.exit(2);
}
const folder = resolve(given);
const names = readdirSync(folder)
  .filter((name) => /^test-cluster-.*\.m?js$/.test(name))
  .filter((name) => words.length === 0 || words.some((word) => name.includes(word)));

const root = fileURLToPath(new URL('../..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'warmfork-cluster-tests-'));
// warmfork's internals find the runtime and the addon only from a file in dist/bundle.
const preloadName = `cluster-primary-${process.pid}`;
const preload = join(root, 'dist', 'bundle', `${preloadName}.js`);
process.on('exit', () => [scratch, preload].forEach((path) => rmSync(path, { recursive: true, force: true })));
process.on('SIGINT', () => process.exit(130)).on('SIGTERM', () => process.exit(143));
await bundleTogether(root, { [preloadName]: 'test/node-suite/cluster-primary.js' });

/** The output goes to a file, since a process that outlives the test would keep a pipe open. */
async function runNode(args, variables) {
  const log = join(scratch, 'output.log');
  const output = openSync(log, 'w');
  const child = spawn(process.execPath, args, {
    cwd: resolve(folder, '../..'),
    env: { ...process.env, NODE_SKIP_FLAG_CHECK: 'true', NODE_TEST_DIR: scratch, ...variables },
    stdio: ['ignore', output, output],
    timeout: LIMIT_MS,
    killSignal: 'SIGKILL',
  });
  closeSync(output);
  const [exitCode, signal] = await once(child, 'exit');
  return { ending: signal ?? exitCode, output: readFileSync(log, 'utf8') };
}

async function runWithWarmfork(args) {
  const forksFile = join(scratch, 'forks.log');
  for (const size of STOCK_SIZES) {
    writeFileSync(forksFile, '');
    const variables = { STOCK_SIZE: `${size}`, FORKS_FILE: forksFile };
    const run = await runNode([`--import=${pathToFileURL(preload).href}`, ...args], variables);
    const forks = readFileSync(forksFile, 'utf8');
    if (!forks.includes('out of stock')) return { ...run, hasForked: forks !== '' };
  }
  return { ending: 'out of stock', output: 'The test forks more workers than STOCK_SIZES allows.' };
}

async function compare(name) {
  const file = join(folder, name);
  const flags = /^\/\/ Flags: (.*)/m.exec(readFileSync(file, 'utf8'))?.[1].trim().split(/\s+/) ?? [];
  if ((await runNode([...flags, file])).ending !== 0) return { verdict: 'fail in plain Node' };
  for (let attempt = 1; ; attempt++) {
    const run = await runWithWarmfork([...flags, file]);
    if (run.ending === 0) return { verdict: run.hasForked ? 'pass' : 'pass without a worker', attempt };
    if (attempt === TRIES || EXPLAINED[name]) return { verdict: 'differ', ...run };
  }
}

const counts = { pass: 0, 'pass without a worker': 0, 'fail in plain Node': 0, differ: 0 };
for (const name of names) {
  const { verdict, attempt, ending, output } = await compare(name);
  counts[verdict]++;
  if (attempt > 1) console.log(`${name}: passed at attempt ${attempt}.`);
  if (verdict === 'pass') continue;
  if (verdict !== 'differ') console.log(`${name}: ${verdict}.`);
  else if (EXPLAINED[name]) console.log(`${name}: ended with ${ending}. ${EXPLAINED[name]}`);
  else {
    console.log(`${name}: ended with ${ending}. UNEXPLAINED\n${output.slice(0, 1500)}`);
    process.exitCode = 1;
  }
}
const summary = Object.entries(counts).map(([verdict, count]) => `${count} ${verdict}`);
console.log(`${names.length} tests on Node ${process.version}: ${summary.join(', ')}.`);
if (counts.pass === 0) process.exitCode = 1;
