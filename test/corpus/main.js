// npm run corpus [-- word… --verbose --no-write]
// Checks, for each module in libraries/, that a forked worker behaves as a spawned one or that the user is told.
import { parseArgs } from 'node:util';
import { findCases } from './runner/cases.js';
import { classify } from './runner/classify.js';
import { readDocsPage, writeDocsTable } from './runner/docs-table.js';
import { installLibraries } from './runner/install.js';
import { printOutcome } from './runner/print.js';
import { runCase } from './runner/run-case.js';
import { startServers } from './runner/servers.js';
import { countOutcomes, describeTotals, findFailures, findMissedTargets } from './runner/totals.js';

const { values: flags, positionals: words } = parseArgs({
  allowPositionals: true,
  options: { verbose: { type: 'boolean' }, 'no-write': { type: 'boolean' } },
});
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

console.log(`\n${describeTotals(countOutcomes(outcomes))}`);
if (writesDocs) await writeDocsTable(outcomes);
// The targets are shares of the whole corpus, so they do not apply to a few chosen cases.
const failures = [...findFailures(outcomes), ...(isFullRun ? findMissedTargets(outcomes) : [])];
for (const failure of failures) console.error(`FAILED: ${failure}`);
process.exitCode = failures.length === 0 ? 0 : 1;
