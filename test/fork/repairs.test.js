// Neither the runtime nor the fork leaves anything behind that a program could trip over.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { closeSync, mkdirSync, openSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { write } from '../helpers/files.js';
import { FIXTURES, needsAddon, range, rejection, testEveryLauncher, testForked } from '../helpers/harness.js';
import { until, untilDead } from '../helpers/processes.js';

testEveryLauncher("Node's modules, functions and flags look as in a plain Node, also from a thread", async (kit) => {
  const preload = write(
    kit.folder(),
    'a "preload".cjs',
    'globalThis.inPreload = require("module").builtinModules.length',
  );
  for (const NODE_OPTIONS of ['', `--no-warnings --require ${JSON.stringify(preload)}`]) {
    const env = { ...process.env, NODE_OPTIONS };
    const plain = await kit.node(['--no-warnings', join(FIXTURES, 'describe-node.js')], { env }).report();
    const warm = kit.template({ env, execArgv: ['--no-warnings'] }).warm('./describe-node.js#describe');
    assert.deepEqual(await kit.run(warm, './describe-node.js#describe').call(), plain);
  }
});

testEveryLauncher('`--expose-internals` has its effect if the user gives it', async (kit) => {
  const job = 'return [typeof require("internal/errors").codes, process.execArgv]';
  const execArgv = ['--expose-internals'];
  assert.deepEqual(await kit.pool('exec', {}, { execArgv }).call(job), ['object', execArgv]);
});

testEveryLauncher("a step's patch of a built-in module does not reach its named imports", async (kit) => {
  const step =
    'const fs = await import("node:fs"); require("fs").glob = require("fs").truncate = 1; globalThis.look = () => typeof fs.truncate';
  assert.equal(await kit.run(kit.template().eval(step), { global: 'look' }).call(), 'function');
});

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
  const step = `const vm = require('vm'), late = new vm.Script('Math.random').runInNewContext();
    late();
    vm.runInContext = vm.runInNewContext = vm.Script.prototype.runInContext = () => 1;
    globalThis.draw = () => [early(), late()];`;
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

testEveryLauncher(
  "each worker leads a process group, in the program's session, where its priority counts",
  async (kit) => {
    const pid = await kit.pool('pid', { idle: 1 }).call();
    const groupAndSession = (of) =>
      readFileSync(`/proc/${of}/stat`, 'latin1').split(') ').at(-1).split(' ').slice(2, 4).map(Number);
    assert.deepEqual(groupAndSession(pid), [pid, groupAndSession('self')[1]]);
  },
  needsAddon,
);

testEveryLauncher('SIGUSR1 opens the inspector, unless the program listens for it', async (kit) => {
  const pool = kit.pool('exec', { max: 1, idle: 1 }, { execArgv: ['--inspect-port=0'], stdio: 'pipe' });
  const url = 'return require("inspector").url()';
  pool.on('stderr', () => {}).kill(await pool.call('return workerId()'), 'SIGUSR1');
  assert.match(await until(() => pool.call(url)), /^ws:/);

  const listening = kit.template().eval('process.on("SIGUSR1", () => globalThis.onSignal())');
  const job = `await new Promise((resolve) => { globalThis.onSignal = resolve; process.kill(process.pid, 'SIGUSR1'); }); await sleep(1); ${url}`;
  assert.equal(await kit.run(listening, './jobs.js#exec').call(job), undefined);
});

const needsExecve = { skip: !process.execve && 'this Node has no process.execve' };
const BECOME_SHELL = 'process.emitWarning = () => {}; process.execve("/bin/sh", ["sh", "-c", args[0]])';

testEveryLauncher(
  'after `process.execve` the new program runs to its end, and its exit code is reported',
  async (kit) => {
    // Longer than a process is given to exit once its channel has closed.
    const script = 'sleep 1.5; exit 7';
    const program = await kit
      .template()
      .eval(`globalThis.main = () => { ${BECOME_SHELL} }`, script)
      .run({ global: 'main' });
    const death = await rejection(kit.pool('exec').call(BECOME_SHELL, script));
    assert.deepEqual([await text(program), (await program.exited()).exitCode, death.exitCode], ['', 7, 7]);
  },
  needsExecve,
);

testEveryLauncher(
  'that program still times out, and ends with the parent',
  async (kit) => {
    const timedOut = await rejection(kit.pool('exec', { timeoutMs: 200, graceMs: 0 }).call(BECOME_SHELL, 'sleep 60'));
    assert.equal(timedOut.code, 'ERR_JOB_TIMEOUT');
    const parent = kit.program(
      `await run(jobs(), './jobs.js#exec').call(${JSON.stringify(BECOME_SHELL)}, 'echo $$; sleep 60')`,
    );
    const pid = await parent.report();
    parent.child.kill('SIGKILL');
    await untilDead(pid);
  },
  needsExecve,
);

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

testForked("a preload's FIFO prevents forking, and a pipe that leaked into the program does not", async (kit) => {
  const folder = kit.folder();
  const fifo = join(folder, 'fifo');
  execFileSync('mkfifo', [fifo]);
  const preload = write(folder, 'preload.cjs', `require('fs').openSync(${JSON.stringify(fifo)}, 'r+')`);
  const { reason } = await kit.template({ launch: 'auto', execArgv: ['--require', preload] }).ready();
  assert.match(reason, /preload.*an open connection or pipe \(.*\/fifo\)/);

  const leaked = openSync(fifo, 'r+');
  kit.after(() => closeSync(leaked));
  const stdio = ['ignore', 'pipe', 'pipe', ...Array(60).fill('ignore'), leaked];
  const source = `console.log(JSON.stringify(await run(jobs(), './jobs.js#exec').call('return require("fs").fstatSync(63).isFIFO()')))`;
  assert.equal(await kit.program(source, { stdio }).report(), true);
});

testForked('an open file that a worker could not open again prevents forking', async (kit) => {
  const file = write(kit.folder(), 'secret', '');
  const step = 'require("fs").openSync(args[0]); require("fs").chmodSync(args[0], 0)';
  const source = `process.removeAllListeners('warning');
    console.log(JSON.stringify(await jobs({ launch: 'auto' }).eval(${JSON.stringify(step)}, ${JSON.stringify(file)}).ready()))`;
  // Root may open anything, but not in a user namespace in which it has no id.
  const wrapper = process.getuid() === 0 ? ['unshare', '--user'] : [];
  const { reason } = await kit.program(source, { wrapper }).report();
  assert.match(reason, /step 2.*an open file \(.*secret\) that a worker may not open again/);
});
