// npm run corpus [-- word… --quick --verbose --no-write]
// Checks, for each module in libraries/, that a worker gives the results of a spawned one under default options.
import { parseArgs } from 'node:util';
import { findCases } from './runner/cases.js';
import { classify } from './runner/classify.js';
import { readDocsPage, writeDocsTable } from './runner/docs-table.js';
import { installLibraries } from './runner/install.js';
import { printOutcome } from './runner/print.js';
import { runCase } from './runner/run-case.js';
import { startServers } from './runner/servers.js';
import { describeTotals, findFailures, findMissedTargets } from './runner/totals.js';

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { quick: { type: 'boolean' }, verbose: { type: 'boolean' }, 'no-write': { type: 'boolean' } },
});
/** The libraries that are repaired, and one for each way in which a library needs workers to run its steps. */
const QUICK = [
  'ids/',
  'pino.js',
  'ws.js',
  'ioredis',
  'tmp',
  'sass',
  'bunyan',
  'esbuild',
  'nest',
  'msw',
  'aws',
  'typeorm',
];
const words = flags.quick ? QUICK : positionals;
const isFullRun = words.length === 0;
const writesDocs = isFullRun && !flags['no-write'];
// Throws now, and not after the whole run, if the page has no place for the table.
if (writesDocs) readDocsPage();

installLibraries();
const cases = findCases(words);
const outcomes = [];
const servers = await startServers();
try {
  for (const libraryCase of cases) {
    const spawned = await runCase(libraryCase, 'spawn', servers);
    const auto = await runCase(libraryCase, 'auto', servers);
    const outcome = { ...libraryCase, ...classify(spawned, auto) };
    outcomes.push(outcome);
    printOutcome(outcome, flags.verbose);
  }
} finally {
  await servers.stop();
}

console.log(`\n${describeTotals(outcomes)}`);
if (writesDocs) await writeDocsTable(outcomes);
// The targets are shares of the whole corpus, so they do not apply to a few chosen cases.
const failures = [...findFailures(outcomes), ...(isFullRun ? findMissedTargets(outcomes) : [])];
for (const failure of failures) console.error(`FAILED: ${failure}`);
process.exitCode = failures.length === 0 ? 0 : 1;
