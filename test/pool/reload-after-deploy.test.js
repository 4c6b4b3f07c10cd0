// Folders, links and the environment change under a running pool.
import assert from 'node:assert/strict';
import { realpathSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { FIXTURES, rejection, testBoth, testEveryLauncher, testEveryWire } from '../helpers/harness.js';
import { portableLibrary, withPrelude } from '../helpers/program.js';
import { bodyOf } from '../helpers/source.js';

/** Makes a release, and points `current` at it in one step. Returns the link. */
function deploy(root, version) {
  write(root, `${version}/data`, version);
  write(
    root,
    `${version}/work.cjs`,
    `module.exports = () => ['${version}', require('fs').readFileSync('data', 'utf8')]`,
  );
  symlinkSync(version, join(root, 'next'));
  renameSync(join(root, 'next'), join(root, 'current'));
  return join(root, 'current');
}

const poolIn = (kit, folder) =>
  kit.run(kit.template({ base: folder, cwd: folder }).require('./work.cjs'), './work.cjs', { maxJobs: 1 });

testBoth('`reload()` follows a link in `base` and `cwd` to the new release', async (kit) => {
  const root = kit.folder();
  const pool = poolIn(kit, deploy(root, 'v1'));
  assert.deepEqual(await pool.call(), ['v1', 'v1']);
  deploy(root, 'v2');
  await pool.reload();
  rmSync(join(root, 'v1'), { recursive: true });
  assert.deepEqual([await pool.call(), await pool.call(), kit.warnings], [['v2', 'v2'], ['v2', 'v2'], []]);
});

testBoth('a pool on real paths keeps its release until `reload()` is given the next', async (kit) => {
  const root = kit.folder();
  const pool = poolIn(kit, realpathSync(deploy(root, 'v1')));
  await pool.call();
  const release = realpathSync(deploy(root, 'v2'));
  assert.deepEqual(await pool.call(), ['v1', 'v1']);
  await pool.reload({ base: release, cwd: release });
  rmSync(join(root, 'v1'), { recursive: true });
  assert.deepEqual(await pool.call(), ['v2', 'v2']);
});

testEveryLauncher('`reload()` follows the link that the program was started through, also back again', async (kit) => {
  const root = kit.folder();
  const source = bodyOf(
    async ({ launch, root, run, template }) => {
      const { renameSync, symlinkSync } = process.getBuiltinModule('node:fs');
      const { fileURLToPath } = process.getBuiltinModule('node:url');
      const url = new URL('work.cjs', import.meta.url);
      const targets = ['./work.cjs', url, fileURLToPath(url)];
      const pools = targets.map((target) => run(template({ launch }).require(target), target, { maxJobs: 1 }));
      const callAll = async () => [...new Set((await Promise.all(pools.map((pool) => pool.call()))).flat())].join();
      const seen = [await callAll()];
      for (const version of ['v2', 'v3', 'v1']) {
        symlinkSync(version, `${root}/next`);
        renameSync(`${root}/next`, `${root}/current`);
        seen.push(await callAll());
        await Promise.all(pools.map((pool) => pool.reload()));
        seen.push(await callAll());
      }
      console.log(JSON.stringify(seen));
    },
    { launch: kit.launch, root },
  );
  for (const version of ['v3', 'v2', 'v1']) deploy(root, version);
  write(root, 'v1/main.mjs', withPrelude(source, kit.launch));
  const program = kit.node([join(root, 'current/main.mjs')], { cwd: join(root, 'current') });
  assert.deepEqual(await program.report(), ['v1', 'v1', 'v2', 'v2', 'v3', 'v3', 'v1']);
});

testBoth('a start names the folder or the Node that has gone, and works once that is back', async (kit) => {
  const root = kit.folder();
  const [folder, execPath] = [realpathSync(deploy(root, 'v1')), join(root, 'node')];
  symlinkSync(process.execPath, execPath);
  const warm = kit.template({ base: folder, cwd: folder, execPath }).require('./work.cjs');
  const pool = kit.run(warm, './work.cjs');
  const callNewWorker = () => kit.rpc(warm, './work.cjs').call();
  await pool.call();
  rmSync(folder, { recursive: true });
  const gone = /The working directory, .*v1, no longer exists/;
  assert.match((await rejection(pool.reload())).message, gone);
  if (kit.launch === 'spawn') assert.match((await rejection(callNewWorker())).message, gone);
  deploy(root, 'v1');
  assert.deepEqual(await callNewWorker(), ['v1', 'v1']);
  rmSync(execPath);
  assert.match((await rejection(pool.reload())).message, /Node's executable, .*node, no longer exists/);
});

testBoth("a reload says that warmfork's own files have gone", async (kit) => {
  const folder = kit.folder();
  // Moved in one step, because the template may still be writing its code cache there.
  const source = bodyOf(
    async ({ folder, jobs, run }) => {
      const { renameSync } = process.getBuiltinModule('node:fs');
      const pool = run(jobs(), './jobs.js#echo');
      await pool.call();
      renameSync(`${folder}/dist`, `${folder}/gone`);
      console.log(JSON.stringify(await pool.reload().catch((error) => error.message)));
    },
    { folder },
  );
  const message = await kit.program(source, { library: portableLibrary(folder) }).report();
  assert.match(message, /warmfork's own folder, .*, no longer exists/);
});

testEveryWire("`reload()` takes the program's environment until it is given one, which then stays", async (kit) => {
  const pool = kit.pool('exec', { maxJobs: 1 });
  const read = () => pool.call('return process.env.COLOUR');
  kit.after(() => delete process.env.COLOUR);
  if (!kit.isRemote) process.env.COLOUR = 'red';
  assert.equal(await read(), undefined);
  await pool.reload();
  assert.equal(await read(), kit.isRemote ? undefined : 'red');
  const env = { ...process.env, COLOUR: 'green' };
  const reloaded = pool.reload({ env });
  env.COLOUR = 'too late';
  await reloaded;
  await assert.rejects(pool.reload({ env: {}, cwd: join(FIXTURES, 'nowhere') }), { code: 'ERR_WORKER_START' });
  await assert.rejects(pool.reload({ evn: {} }), /Did you mean `env`/);
  await pool.reload();
  assert.equal(await read(), 'green');
});
