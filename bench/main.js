// npm run bench [-- --quick | --publish] [--rounds N] [--only contender,…] [case…]
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { chart } from './chart.js';
import { casesFor, ROWS } from './plan.js';
import { compare, comparisonTable, detailTables } from './report.js';
import { runRounds } from './rounds.js';

const here = (path) => new URL(path, import.meta.url);
const readJson = (path) => JSON.parse(readFileSync(here(path), 'utf8'));

const { values: flags, positionals: words } = parseArgs({
  options: {
    quick: { type: 'boolean' },
    publish: { type: 'boolean' },
    rounds: { type: 'string' },
    only: { type: 'string' },
  },
  allowPositionals: true,
});

/** Returns their versions. */
function installPeers() {
  const manifestOf = (name) => `peers/node_modules/${name}/package.json`;
  const names = Object.keys(readJson('peers/package.json').dependencies);
  if (!names.every((name) => existsSync(here(manifestOf(name))))) {
    execFileSync('npm', ['ci', '--no-audit', '--no-fund'], { cwd: here('peers/'), stdio: ['ignore', 2, 2] });
  }
  return names.map((name) => `${name} ${readJson(manifestOf(name)).version}`);
}

function chooseCases() {
  const all = Object.entries(casesFor(flags.quick));
  const isWanted = (name) => flags.only?.split(',').includes(name) ?? true;
  const chosen = all
    .filter(([name]) => words.length === 0 || words.some((word) => name.includes(word)))
    .map(([name, entry]) => [name, { ...entry, contenders: entry.contenders.filter(isWanted) }])
    .filter(([, { contenders }]) => contenders.length > 0);
  if (chosen.length === 0) throw new Error(`Nothing matches. The cases are: ${all.map(([name]) => name).join('; ')}.`);
  return Object.fromEntries(chosen);
}

/** Replaces what stands between the page's two marks. */
function publish(figures, svg) {
  const page = here('../docs/benchmarks.md');
  const marked = /(?<=<!-- figures -->).*(?=<!-- \/figures -->)/s;
  const text = readFileSync(page, 'utf8').replace(marked, () => `\n\n${figures}\n\n`);
  writeFileSync(page, text);
  writeFileSync(here('../docs/benchmarks.svg'), svg);
}

if (flags.publish && (flags.quick || flags.only || words.length > 0)) throw new Error('Only a full run is published.');
const rounds = Number(flags.rounds ?? (flags.quick ? 1 : 3));
if (!Number.isInteger(rounds) || rounds < 1) throw new Error('--rounds takes a whole number from 1.');
const peers = installPeers();
const samples = await runRounds(chooseCases(), rounds, (round, caseName, name, figures) => {
  const shown = Object.entries(figures).map(([metric, value]) => `${metric} ${Number(value.toPrecision(3))}`);
  console.error(`round ${round + 1}/${rounds}, ${caseName}, ${name}: ${shown.join(', ')}`);
});

const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
const machine = `Node ${process.version}, ${process.platform} ${process.arch}, ${availableParallelism()} cores of ${cpus()[0].model}, ${memory}`;
const rows = compare(flags.quick ? ROWS.map((row) => ({ ...row, target: undefined })) : ROWS, samples);
const summary = `${machine}. ${rounds} rounds. ${peers.join(', ')}.\n\n${comparisonTable(rows)}`;
console.log(summary);
if (flags.quick) console.log('\nA quick run has smaller sizes and two peers, so it does not judge the targets.');

mkdirSync(here('results/'), { recursive: true });
writeFileSync(here('results/results.json'), JSON.stringify({ machine, peers, rounds, rows, samples }, undefined, 2));
writeFileSync(here('results/chart.svg'), chart(rows));
console.log('\nEvery sample is in bench/results/results.json, and the chart beside it.');
if (flags.publish) publish(`${summary}\n\n### Every contender\n\n${detailTables(samples)}`, chart(rows));
