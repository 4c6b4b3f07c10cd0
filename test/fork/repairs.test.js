// A fork leaves nothing behind that a program could trip over.
import assert from 'node:assert/strict';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { range, rejection, testEveryLauncher, testForked } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

testEveryLauncher("a step's own Math.random and pid stay in place", async (kit) => {
  const warm = kit.template().eval('Math.random = () => 4; Object.defineProperty(process, "pid", { value: 42 })');
  assert.deepEqual(await kit.run(warm, './jobs.js#exec').call('return [Math.random(), process.pid]'), [4, 42]);
});

testEveryLauncher('contexts are reseeded whoever made them, and whatever has become of `vm`', async (kit) => {
  const preload = write(
    kit.folder(),
    'preload.cjs',
    '(globalThis.early = require("vm").runInNewContext("Math.random"))()',
  );
  const step = bodyOf(({ require }) => {
    const vm = require('node:vm');
    const late = new vm.Script('Math.random').runInNewContext();
    late();
    vm.runInContext = vm.runInNewContext = vm.Script.prototype.runInContext = () => 1;
    globalThis.draw = () => [globalThis.early(), late()];
  });
  const pool = kit.run(
    kit.template({ execArgv: ['--require', preload], silenceCautions: true }).eval(step),
    { global: 'draw' },
    { maxJobs: 1 },
  );
  assert.equal(new Set((await pool.map(range(3)).toArray()).flat()).size, 6);
});

testEveryLauncher('a job finds a package through a symbolic link, and that package finds its own', async (kit) => {
  const folder = kit.folder();
  write(folder, 'store/node_modules/linked/index.js', 'module.exports = require("beside")');
  write(folder, 'store/node_modules/beside/index.js', 'module.exports = "found"');
  const work = write(folder, 'app/work.cjs', 'module.exports = () => require("linked")');
  mkdirSync(join(folder, 'app/node_modules'));
  symlinkSync('../../store/node_modules/linked', join(folder, 'app/node_modules/linked'));
  const pool = kit.run(kit.template().require(work), work, { maxJobs: 1 });
  assert.deepEqual(await pool.map(range(8)).toArray(), Array(8).fill('found'));
});

testForked('programs that are forked while others exit all end by themselves', async (kit) => {
  const warm = kit
    .template()
    .eval(
      'process.on("SIGCHLD", () => {}); globalThis.main = (socket) => socket.end(process.removeAllListeners("SIGCHLD") && "")',
    );
  const runSome = async () => {
    for (const _ of range(15))
      assert.equal((await (await warm.fork().run({ global: 'main' })).resume().exited()).exitCode, 0);
  };
  await Promise.all(range(8).map(runSome));
});

testForked('a child that cannot be repaired fails its start with the cause, and the template goes on', async (kit) => {
  const [folder, log] = [kit.folder(), kit.log()];
  write(folder, 'node_modules/uuid/package.json', '{ "version": "11.0.0" }');
  // warmfork calls this file of uuid's in each child.
  const library = write(
    folder,
    'node_modules/uuid/dist/v1.js',
    `crypto.randomUUID(); exports.default = () => { if (process.ppid !== ${process.pid} && !require('fs').existsSync(${JSON.stringify(log.path)})) throw new Error('only in a child'); };`,
  );
  const warm = kit.template().require(library);
  const { pid } = await warm.ready();
  const { code, message } = await rejection(kit.rpc(warm, './jobs.js#echo').call());
  assert.equal(code, 'ERR_WORKER_START');
  assert.match(message, /forked process could not be set up: only in a child/);
  writeFileSync(log.path, '');
  // The first try may take a spare from before.
  const parentOfNext = () =>
    kit
      .rpc(warm, './jobs.js#exec')
      .call('return process.ppid')
      .catch(() => {});
  assert.equal(await until(parentOfNext), pid);
});
