import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { minify } from 'terser';
import { ROOT, testForked, testOnce } from '../helpers/harness.js';
import { watch } from '../helpers/program.js';

const start = (...args) => watch(spawn(process.execPath, [join(ROOT, 'examples/minify/main.js'), ...args])).closed;
const list = (folder) => readdirSync(folder, { recursive: true }).toSorted();

testForked(
  "the example's output equals the minifier's in one process, and a broken file stops nothing",
  async (kit) => {
    const [folder, out] = [kit.folder(), kit.folder()];
    cpSync(join(ROOT, 'dist', 'src'), folder, { recursive: true });
    const scripts = list(folder).filter((name) => name.endsWith('.js'));
    writeFileSync(join(folder, 'broken.js'), '\nlet = = 1');
    const before = list(folder);

    const { code, stdout, stderr } = await start(folder, '--out', out);
    assert.equal(code, 0);
    for (const name of scripts) {
      assert.equal(
        readFileSync(join(out, name), 'utf8'),
        (await minify(readFileSync(join(folder, name), 'utf8'))).code,
      );
    }
    assert.deepEqual(list(folder), before);
    assert.match(stderr, /^Skipped broken\.js:2:\d+: /m);
    assert.match(stderr, new RegExp(`^${scripts.length + 1}/${scripts.length + 1} files`, 'm'));
    assert.match(
      stdout,
      new RegExp(
        `^Minified: +${scripts.length} files.*1 skipped\nLauncher: +fork.*\nWorker start: [\\d.]+ ms.*\nMemory: +\\d+ MB shared`,
      ),
    );
  },
);

testOnce('the example refuses a missing folder, and output inside the input', async (kit) => {
  const folder = kit.folder();
  for (const args of [[join(folder, 'missing')], [folder, '--out', join(folder, 'out')]]) {
    const { code, stderr } = await start(...args);
    assert.deepEqual([code, list(folder)], [2, []]);
    assert.match(stderr, /\nUsage: npm start/);
  }
});
