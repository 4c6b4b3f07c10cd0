// node examples/import-graph/main.js [entry file]: prints each file that the entry leads to, with what it imports.
import { realpathSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { template } from 'warmfork';
import { graph } from 'warmfork/flow';

const entry = realpathSync(process.argv[2] ?? fileURLToPath(import.meta.resolve('terser')));
const show = (file) => relative(dirname(entry), file);
const seen = new Set();

// `scan` sends what it finds back to `unseen`. The run ends when no new file turns up.
const walk = graph(template().require('./scan.js'), {
  unseen: { filter: (file) => !seen.has(file) && seen.add(file), out: 'scan' },
  scan: { map: './scan.js#scan', parallel: 'cpus', ordered: false, onError: (error) => console.error(error.message) },
});

for await (const { file, imports } of walk.run([entry])) console.log(`${show(file)}: ${imports.map(show).join(' ')}`);
