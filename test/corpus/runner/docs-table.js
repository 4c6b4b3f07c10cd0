// Rewrites the table of libraries in docs/libraries.md.
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { summarize } from './print.js';
import { describeTotals } from './totals.js';

const page = new URL('../../../docs/libraries.md', import.meta.url);
const START = '<!-- corpus -->';
const END = '<!-- /corpus -->';
const LABELS = { fork: 'Forked', precompiled: 'Precompiled', spawn: 'Spawned', wrong: 'Wrong', broken: 'Not tested' };

/** Returns the page's text on either side of the table, marks included. */
export function readDocsPage() {
  const text = readFileSync(page, 'utf8');
  const start = text.indexOf(START);
  const end = text.indexOf(END, start);
  if (start === -1 || end === -1) {
    throw new Error(`docs/libraries.md has no place for the table. Add ${START} and ${END}, or pass --no-write.`);
  }
  return { before: text.slice(0, start + START.length), after: text.slice(end) };
}

function tableRows(outcomes) {
  const rows = Object.entries(LABELS).flatMap(([verdict, label]) => {
    const labelled = outcomes
      .filter((outcome) => outcome.verdict === verdict)
      .map((outcome) => [`${label}: ${summarize(outcome) || outcome.category}`, outcome.library]);
    return [...new Set(labelled.map(([title]) => title))].map((title) => [
      title,
      labelled.flatMap(([other, library]) => (other === title ? library : [])).join(', '),
    ]);
  });
  return [['Outcome', 'Libraries'], ['---', '---'], ...rows];
}

export async function writeDocsTable(outcomes) {
  // The Prettier that `npm run lint` uses, and not the one in the corpus.
  const prettier = createRequire(page)('prettier');
  const table = tableRows(outcomes).map((cells) => `| ${cells.join(' | ')} |`);
  const section = [describeTotals(outcomes), '', ...table].join('\n');
  const { before, after } = readDocsPage();
  writeFileSync(page, `${before}\n\n${await prettier.format(section, { parser: 'markdown' })}\n${after}`);
}
