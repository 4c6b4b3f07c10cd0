// Rewrites the table of libraries in docs/fork-safety.md.
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { summarize } from './print.js';
import { countOutcomes, describeTotals } from './totals.js';

const page = new URL('../../../docs/fork-safety.md', import.meta.url);
const START = '<!-- corpus -->';
const END = '<!-- /corpus -->';
const LABELS = { caution: 'Caution', spawns: 'Spawns', 'silently wrong': 'Silently wrong', broken: 'Not tested' };

/** Returns the page's text on either side of the table, marks included. */
export function readDocsPage() {
  const text = readFileSync(page, 'utf8');
  const start = text.indexOf(START);
  const end = text.indexOf(END, start);
  if (start === -1 || end === -1) {
    throw new Error(`docs/fork-safety.md has no place for the table. Add ${START} and ${END}, or pass --no-write.`);
  }
  return { before: text.slice(0, start + START.length), after: text.slice(end) };
}

function tableRows(outcomes) {
  const right = outcomes.filter(({ verdict }) => verdict === 'right');
  const rightRows = [...new Set(right.map(({ category }) => category))].map((category) => {
    const libraries = right.filter((outcome) => outcome.category === category).map(({ library }) => library);
    return [`Right: ${category}`, libraries.join(', ')];
  });
  const otherRows = Object.entries(LABELS).flatMap(([verdict, label]) =>
    outcomes
      .filter((outcome) => outcome.verdict === verdict)
      .map((outcome) => [label, [outcome.library, summarize(outcome)].filter(Boolean).join(': ')]),
  );
  return [['Outcome', 'Libraries'], ['---', '---'], ...rightRows, ...otherRows];
}

export async function writeDocsTable(outcomes) {
  // The Prettier that `npm run lint` uses, and not the one in the corpus.
  const prettier = createRequire(page)('prettier');
  const table = tableRows(outcomes).map((cells) => `| ${cells.join(' | ')} |`);
  const section = [describeTotals(countOutcomes(outcomes)), '', ...table].join('\n');
  const { before, after } = readDocsPage();
  writeFileSync(page, `${before}\n\n${await prettier.format(section, { parser: 'markdown' })}\n${after}`);
}
