// Programs that esbuild has joined into one file, run where there is no node_modules.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { chmodSync, readdirSync, rmSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { bundleAlone } from '../helpers/bundle.js';
import { testBoth, testForked } from '../helpers/harness.js';
import { bodyOf, sourceOf } from '../helpers/source.js';

const WORK = { 'work.mjs': 'export const add = (a, b) => a + b;' };

/** `more` is source text that runs between the program's two calls, and sees `pool`. */
const usingPool = (options = {}, more = '') =>
  `${sourceOf('package/two-calls.js', { options })} async function betweenCalls(pool) { ${more} }`;

for (const format of ['esm', 'cjs']) {
  testBoth(`a minified ${format} bundle that is its own worker module needs no other file`, async (kit) => {
    const main = sourceOf('package/own-worker-module.js', { launch: kit.launch });
    const bundle = bundleAlone(kit, { 'main.js': main }, { format, minify: true });
    assert.deepEqual(await bundle.report(), [2, [7, 7], '1', 3, true, kit.launch]);
  });

  testForked(`a CommonJS library that depends on warmfork goes into a ${format} bundle`, async (kit) => {
    const files = {
      'node_modules/library/package.json': '{}',
      'node_modules/library/index.js': `module.exports = require('warmfork').run;`,
      'main.js': `import run from 'library'; import { template } from 'warmfork';
        const pool = run(template(), './work.mjs#add');
        pool.call(1, 2).then(async (sum) => console.log(JSON.stringify([sum, (await pool.ready()).launch])));`,
    };
    assert.deepEqual(await bundleAlone(kit, files, { format }, WORK).report(), [3, 'fork']);
  });
}

testBoth('a relative TMPDIR works, also for a template in another folder and after a `chdir`', async (kit) => {
  const main = usingPool({ launch: kit.launch, cwd: '/' }, "process.chdir('/'); await pool.reload();");
  const bundle = bundleAlone(kit, { 'main.js': main }, {}, WORK);
  const { sum, launch } = await bundle.report(['env', 'TMPDIR=scratch']);
  assert.deepEqual([sum, launch, readdirSync(join(bundle.folder, 'scratch')).length], [3, kit.launch, 1]);
});

testBoth("unpacked files that were deleted or cut short are written again, also in a program's run", async (kit) => {
  // The folder is moved first, because the template may still be writing its code cache there.
  const clean = bodyOf(async ({ pool }) => {
    const [fs, { TMPDIR }] = [process.getBuiltinModule('node:fs'), process.env];
    fs.renameSync(TMPDIR + '/' + fs.readdirSync(TMPDIR)[0], TMPDIR + '/gone');
    fs.rmSync(TMPDIR + '/gone', { recursive: true });
    await pool.call(0, 0);
    await pool.reload();
  });
  const bundle = bundleAlone(kit, { 'main.js': usingPool({ launch: kit.launch }, clean) }, {}, WORK);
  assert.equal((await bundle.report()).sum, 3);
  truncateSync(join(bundle.temporary, readdirSync(bundle.temporary)[0], 'bundle', 'runtime-preload.cjs'));
  assert.equal((await bundle.report()).sum, 3);
});

testForked('a bundle runs nothing from a folder that other users could have prepared', async (kit) => {
  const bundle = bundleAlone(kit, { 'main.js': usingPool() }, {}, WORK);
  assert.equal((await bundle.report()).launch, 'fork');
  const folder = join(bundle.temporary, readdirSync(bundle.temporary)[0]);
  chmodSync(folder, 0o777);
  assert.match((await bundle.report()).error, /other users can change it.*TMPDIR/);
  rmSync(folder, { recursive: true });
  symlinkSync(kit.folder(), folder);
  assert.match((await bundle.report()).error, /is a link.*TMPDIR/);
});

testForked(
  'where the temporary folder is noexec a bundle spawns, where it is read-only it fails, and both say what to do',
  async (kit) => {
    const bundle = bundleAlone(kit, { 'main.js': usingPool() }, {}, WORK);
    const mountedWith = (option) => {
      const script = `mount -t tmpfs -o ${option} none "$TMPDIR" && exec "$@"`;
      return bundle.report(['unshare', '--mount', 'sh', '-c', script, 'sh']);
    };
    const { sum, launch, reason } = await mountedWith('noexec');
    assert.deepEqual([sum, launch], [3, 'spawn']);
    assert.match(reason, /Set TMPDIR .* install it beside the bundle/);
    assert.match((await mountedWith('ro')).error, /cannot unpack its runtime to .*Set TMPDIR/);
  },
  spawnSync('unshare', ['--mount', 'true']).status === 0 ? {} : { skip: 'it needs a mount namespace' },
);
