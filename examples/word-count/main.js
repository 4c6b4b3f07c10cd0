// node examples/word-count/main.js [folder]: counts the words of every Markdown and JavaScript file, most frequent first.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { template } from 'warmfork';
import { pipeline } from 'warmfork/flow';

const folder = process.argv[2] ?? fileURLToPath(new URL('../../docs', import.meta.url));

const subtotals = pipeline(template().require('./words.js'))
  .filter((entry) => entry.isFile() && /\.(md|[cm]?js)$/.test(entry.name))
  .map((entry) => join(entry.parentPath, entry.name))
  .map('./words.js#read')
  .forEach('./words.js#count', { parallel: 'cpus', final: './words.js#totals' })
  .run(readdirSync(folder, { recursive: true, withFileTypes: true }));

const counts = new Map();
for await (const [word, count] of subtotals) counts.set(word, (counts.get(word) ?? 0) + count);

const lines = [...counts]
  .toSorted(([a, m], [b, n]) => n - m || (a < b ? -1 : 1))
  .map(([word, count]) => `${count} ${word}`);
console.log(lines.join('\n'));
