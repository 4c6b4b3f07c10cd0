// npm run bench [-- --quick | --publish] [--suite name,…] [--rounds N] [--only contender,…] [--baseline commit] [case…]
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { installBaseline, rowsBesideBaseline, withBaseline } from './baseline.js';
import { chart } from './chart.js';
import { compare, comparisonTable, detailTables } from './report.js';
import { runRounds } from './rounds.js';
import * as bullmq from './suites/bullmq.js';
import * as cluster from './suites/cluster.js';
import * as flow from './suites/flow.js';
import * as limits from './suites/limits.js';
import * as pool from './suites/pool.js';
import * as precompiled from './suites/precompiled.js';
import * as vitest from './suites/vitest.js';

/** Each has a section of docs/benchmarks.md. */
const SUITES = { pool, precompiled, limits, cluster, flow, bullmq, vitest };

const here = (path) => new URL(path, import.meta.url);
const readJson = (path) => JSON.parse(readFileSync(here(path), 'utf8'));

const { values: flags, positionals: words } = parseArgs({
  options: {
    quick: { type: 'boolean' },
    publish: { type: 'boolean' },
    suite: { type: 'string' },
    rounds: { type: 'string' },
    only: { type: 'string' },
    baseline: { type: 'string' },
  },
  allowPositionals: true,
});

/** Returns their versions. */
function installPeers() {
  const manifestOf = (name) => `peers/node_modules/${name}/package.json`;
  const names = Object.keys(readJson('peers/package.json').dependencies);
  if (!names.every((name) => existsSync(here(manifestOf(name))))) {
    execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], {
      cwd: here('peers/'),
      stdio: ['ignore', 2, 2],
    });
  }
  const ofProject = bullmq.LIBRARIES.map((name) => [name, `../node_modules/${name}/package.json`]);
  const manifests = [...names.map((name) => [name, manifestOf(name)]), ...ofProject];
  return Object.fromEntries(manifests.map(([name, path]) => [name, readJson(path).version]));
}

function chooseCases(suite) {
  const isWanted = (name) => flags.only?.split(',').includes(name) ?? true;
  const chosen = Object.entries(suite.casesFor(flags.quick))
    .filter(([name]) => words.length === 0 || words.some((word) => name.includes(word)))
    .map(([name, entry]) => [name, { ...entry, contenders: entry.contenders.filter(isWanted) }])
    .filter(([, { contenders }]) => contenders.length > 0);
  return Object.fromEntries(chosen);
}

/** Replaces what stands between the suite's two marks. */
function publish(name, figures) {
  const page = here('../docs/benchmarks.md');
  const marked = new RegExp(`(?<=<!-- ${name} -->).*(?=<!-- /${name} -->)`, 's');
  writeFileSync(
    page,
    readFileSync(page, 'utf8').replace(marked, () => `\n\n${figures}\n\n`),
  );
}

function showProgress(round, caseName, name, figures) {
  const shown = Object.entries(figures).map(
    ([metric, value]) => `${metric} ${Number.isInteger(value) ? value : Number(value.toPrecision(3))}`,
  );
  console.error(`round ${round + 1}/${rounds}, ${caseName}, ${name}: ${shown.join(', ')}`);
}

async function runSuite(name, suite, cases) {
  const baseline = suite === pool && flags.baseline ? installBaseline(flags.baseline) : undefined;
  if (baseline) for (const key of Object.keys(cases)) cases[key] = { ...withBaseline(cases[key]), baseline };
  const samples = await runRounds(cases, rounds, showProgress);
  const rows = compare(suite.ROWS, samples);
  const versions = suite.LIBRARIES ? ` ${suite.LIBRARIES.map((peer) => `${peer} ${peers[peer]}`).join(', ')}.` : '';
  const summary = `${machine}. ${rounds} ${rounds === 1 ? 'round' : 'rounds'}.${versions}\n\n${comparisonTable(rows)}`;
  console.log(`${summary}\n`);
  if (flags.publish) publish(name, summary);
  if (baseline) console.log(`${comparisonTable(compare(rowsBesideBaseline(suite.ROWS), samples))}\n`);
  if (suite === pool) console.log(`${detailTables(samples)}\n`);
  if (suite === pool) writeFileSync(here('results/contenders.md'), `${detailTables(samples)}\n`);
  if (suite === pool) writeFileSync(here('results/chart.svg'), chart(rows));
  if (suite === pool && flags.publish) writeFileSync(here('../docs/benchmarks.svg'), chart(rows));
  return { rows, samples };
}

if (flags.publish && (flags.quick || flags.only || words.length > 0))
  throw new Error('Only a whole suite is published.');
const rounds = Number(flags.rounds ?? (flags.quick ? 1 : 3));
if (!Number.isInteger(rounds) || rounds < 1) throw new Error('--rounds takes a whole number from 1.');
const suiteNames = flags.suite?.split(',') ?? (flags.quick ? ['pool'] : Object.keys(SUITES));
if (!suiteNames.every((name) => name in SUITES)) throw new Error(`The suites are: ${Object.keys(SUITES).join(', ')}.`);
const work = suiteNames
  .map((name) => [name, SUITES[name], chooseCases(SUITES[name])])
  .filter(([, , cases]) => Object.keys(cases).length > 0);
if (work.length === 0) {
  const all = suiteNames.flatMap((name) => Object.keys(SUITES[name].casesFor()));
  throw new Error(`Nothing matches. The cases are: ${all.join('; ')}.`);
}

const peers = installPeers();
const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
const machine = `Node ${process.version}, ${process.platform} ${process.arch}, ${availableParallelism()} cores of ${cpus()[0].model}, ${memory}`;
mkdirSync(here('results/'), { recursive: true });
const suites = {};
for (const [name, suite, cases] of work) suites[name] = await runSuite(name, suite, cases);
writeFileSync(here('results/results.json'), JSON.stringify({ machine, peers, rounds, suites }, undefined, 2));
if (flags.quick)
  console.log('A quick run has smaller sizes and two peers, so its figures differ from those of a full run.');
console.log('Every sample is in bench/results/results.json, and the chart beside it.');
