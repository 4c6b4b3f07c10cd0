import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, testOnce } from '../helpers/harness.js';

async function linesOf(program) {
  const { code, stdout, stderr } = await program.closed;
  assert.deepEqual([code, stderr], [0, '']);
  return stdout.trimEnd().split('\n');
}

testOnce('the word count equals a count in one process', async (kit) => {
  const folder = join(ROOT, 'node_modules', 'prom-client');
  const counts = new Map();
  for (const name of readdirSync(folder, { recursive: true }).filter((one) => /\.(md|js)$/.test(one))) {
    const words = readFileSync(join(folder, name), 'utf8')
      .toLowerCase()
      .split(/\P{L}+/u);
    for (const word of words.filter(Boolean)) counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  const lines = await linesOf(kit.example('word-count/main.js', [folder]));
  assert.ok(counts.size > 1000);
  assert.deepEqual(lines.toSorted(), [...counts].map(([word, count]) => `${count} ${word}`).toSorted());
});

testOnce("the walk of terser's imports, which are circular, finds what esbuild finds", async (kit) => {
  const [cwd, out] = [join(ROOT, 'node_modules', 'terser'), kit.folder()];
  const flags = ['--bundle', '--packages=external', '--platform=node', '--format=esm', '--log-level=error'];
  execFileSync(
    join(ROOT, 'node_modules/.bin/esbuild'),
    ['main.js', ...flags, `--outdir=${out}`, `--metafile=${out}/meta`],
    { cwd },
  );
  const metafile = JSON.parse(readFileSync(join(out, 'meta'), 'utf8'));
  const expected = Object.entries(metafile.inputs).map(([file, { imports }]) => {
    return `${file}: ${[...new Set(imports.filter(({ external }) => !external).map(({ path }) => path))].join(' ')}`.trim();
  });
  const lines = await linesOf(kit.example('import-graph/main.js'));
  assert.ok(expected.length > 20);
  assert.deepEqual(lines.map((line) => line.trim()).toSorted(), expected.toSorted());
});
