// The addons of the release tarball, and the systems on which none may load.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { hasGlibc } from '../../dist/worker-runtime/shared/system/platform.js';
import { write } from '../helpers/files.js';
import { testForked, testOnce } from '../helpers/harness.js';
import { install, pack } from '../helpers/install.js';
import { needsPrograms } from '../helpers/servers.js';
import { bodyOf } from '../helpers/source.js';

const readElf = (...args) => execFileSync('readelf', args, { encoding: 'utf8', env: { ...process.env, LC_ALL: 'C' } });

testForked(
  '`npm run release` packs every addon, those for Linux need no glibc after 2.28, and the tarball forks',
  async (kit) => {
    const { project, outputs } = await install(kit, await pack(kit, { command: ['run', 'release'] }));
    assert.deepEqual(outputs, ['fork 3\n', 'fork 3\n']);
    const native = join(project, 'node_modules/warmfork/dist/native');
    assert.deepEqual(readdirSync(native), ['linux-arm64.node', 'linux-x64.node', 'win32-arm64.node', 'win32-x64.node']);
    for (const [name, machine] of Object.entries({ 'linux-x64.node': /X86-64/, 'linux-arm64.node': /AArch64/ })) {
      assert.match(readElf('--file-header', join(native, name)), machine);
      const versions = [...readElf('--version-info', join(native, name)).matchAll(/Name: GLIBC_2\.(\d+)/g)];
      assert.ok(versions.length > 0);
      assert.ok(Math.max(...versions.map(([, minor]) => minor)) <= 28, versions.map(([text]) => text).join());
      // A function that 2.28 lacks would link all the same, with no version, as Node's own functions do.
      const unversioned = [...readElf('--dyn-syms', '--wide', join(native, name)).matchAll(/GLOBAL .* UND (\w+)$/gm)];
      assert.deepEqual(new Set(unversioned.map(([, symbol]) => symbol.split('_')[0])), new Set(['napi', 'uv']));
    }
  },
  { timeout: 600_000, ...needsPrograms(['zig', 'readelf'], 'install zig and binutils') },
);

const PRINT_MAPS = `#include <stdio.h>
  int main(void) { FILE *maps = fopen("/proc/self/maps", "r"); for (int c; (c = getc(maps)) != EOF;) putchar(c); }`;

function mapsUnderMusl(folder, ...flags) {
  execFileSync('musl-gcc', [...flags, write(folder, 'maps.c', PRINT_MAPS), '-o', join(folder, 'maps')]);
  return execFileSync(join(folder, 'maps'), { encoding: 'utf8' });
}

testOnce(
  "a process whose memory map is a musl program's spawns without loading the addon, and says why",
  async (kit) => {
    const folder = kit.folder();
    const maps = [readFileSync('/proc/self/maps', 'utf8'), mapsUnderMusl(folder), mapsUnderMusl(folder, '-static')];
    assert.deepEqual(maps.map(hasGlibc), [true, false, false]);
    const source = bodyOf(
      async ({ fakeMaps, jobs, run }) => {
        const { execFileSync } = process.getBuiltinModule('node:child_process');
        const { readFileSync } = process.getBuiltinModule('node:fs');
        execFileSync('mount', ['--bind', fakeMaps, '/proc/' + process.pid + '/maps']);
        const pool = run(jobs(), './jobs.js#echo');
        const [result, { launch, reason }] = [await pool.call(1), await pool.ready()];
        console.log(
          JSON.stringify([result, launch, readFileSync('/proc/self/smaps', 'utf8').includes('.node\n'), reason]),
        );
      },
      { fakeMaps: write(folder, 'text', maps[1]) },
    );
    const [result, launch, hasLoadedAddon, reason] = await kit
      .program(source, { wrapper: ['unshare', '-rm'] })
      .report();
    assert.deepEqual([result, launch, hasLoadedAddon], [1, 'spawn', false]);
    assert.match(reason, /needs glibc.*musl/);
  },
  needsPrograms(['musl-gcc', 'unshare'], 'on Debian, `apt-get install musl-tools`'),
);
