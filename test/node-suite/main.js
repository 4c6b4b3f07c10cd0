// npm run node-tests -- <folder> [word…] [--every N]
// Runs Node's own tests in a forked, a precompiled and a spawned worker, and fails if they end differently for no known reason.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { template } from 'warmfork';
import { EXPLAINED } from './differences.js';

const LIMIT_MS = 20_000;
/** Some tests are flaky, so a difference has to show this many times running. */
const TRIES = 3;
const LAUNCHES = ['fork', 'precompiled', 'spawn'];

const { values, positionals } = parseArgs({ options: { every: { type: 'string' } }, allowPositionals: true });
if (positionals.length === 0) {
  console.error("Name the folder of tests, such as test/parallel of Node's source for this version of Node.");
  process.exit(2);
}
const [folder, words] = [resolve(positionals[0]), positionals.slice(1)];
const names = readdirSync(folder)
  .filter((name) => /^test-.*\.m?js$/.test(name) && (words.length === 0 || words.some((word) => name.includes(word))))
  .filter((_name, index) => index % Number(values.every ?? 1) === 0);
const logs = mkdtempSync(join(tmpdir(), 'warmfork-node-tests-'));
process.on('exit', () => rmSync(logs, { recursive: true, force: true }));

function templatesFor(execArgv) {
  const env = { ...process.env, NODE_SKIP_FLAG_CHECK: 'true', NODE_TEST_DIR: logs };
  return LAUNCHES.map((launch) =>
    template({ launch, execArgv, env, silenceCautions: true, cwd: resolve(folder, '../..') }).warm(
      './become-test.cjs#warm',
    ),
  );
}

async function runIn(source, file, serial) {
  const log = join(logs, `${serial}.log`);
  writeFileSync(log, '');
  const program = await source.fork().sendArg(file, log, `${serial}`).run('./become-test.cjs#run');
  const deadline = setTimeout(() => program.kill(), LIMIT_MS);
  const { exitCode, signal } = await program.resume().exited();
  clearTimeout(deadline);
  program.destroy();
  return { ending: signal ?? exitCode, output: readFileSync(log, 'utf8') };
}

async function compare(templates, file) {
  // A test's flags can keep a template from forking.
  if ((await templates[0].ready().catch((error) => error)).code === 'ERR_FORK_UNSAFE') return { verdict: 'not forked' };
  for (let attempt = 1; ; attempt++) {
    const runs = await Promise.all(templates.map((source, serial) => runIn(source, file, serial)));
    const { ending } = runs[0];
    if (runs.every((run) => run.ending === ending)) return { verdict: ending === 0 ? 'pass in all' : 'fail in all' };
    if (attempt === TRIES) return { verdict: 'differ', runs };
  }
}

const withoutFlags = templatesFor([]);
const counts = { 'pass in all': 0, 'fail in all': 0, differ: 0, 'not forked': 0, 'cannot start': 0 };
for (const name of names) {
  const file = join(folder, name);
  const flags = /^\/\/ Flags: (.*)/m.exec(readFileSync(file, 'utf8'))?.[1].trim().split(/\s+/);
  const templates = flags ? templatesFor(flags) : withoutFlags;
  // This Node may refuse the flags, or they may end it before it runs anything.
  const { verdict, runs } = await compare(templates, file).catch(() => ({ verdict: 'cannot start' }));
  if (flags) await Promise.all(templates.map((made) => made.close()));
  counts[verdict]++;
  if (verdict !== 'differ') continue;
  const endings = runs.map(({ ending }, index) => `${ending} under ${LAUNCHES[index]}`);
  console.log(`${name}: ${endings.join(', ')}. ${EXPLAINED[name] ?? 'UNEXPLAINED'}`);
  if (EXPLAINED[name]) continue;
  console.log(runs.find(({ ending }) => ending !== 0).output.slice(0, 1500));
  process.exitCode = 1;
}
const summary = Object.entries(counts).map(([verdict, count]) => `${count} ${verdict}`);
console.log(`${names.length} tests on Node ${process.version}: ${summary.join(', ')}.`);
if (counts['pass in all'] === 0) process.exitCode = 1;
