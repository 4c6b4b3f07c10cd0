import assert from 'node:assert/strict';
import { join } from 'node:path';
import { run } from 'warmfork';
import { FIXTURES, range, testEveryLauncher, testOnce } from '../helpers/harness.js';
import { isAlive } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

testEveryLauncher('steps chain and run in order, each awaited', async (kit) => {
  const warm = kit.template();
  const chained = warm
    .eval('await null; globalThis.seen = [args, require("node:path").sep]', 1, new Map([[2, 3]]))
    .warm('./jobs.js#exec', 'await sleep(5); seen.push(args[0], isWorker()); emit(1); retire()', 'warmed')
    .eval('seen.push(typeof (await import("./counter.js")).next); globalThis.report = () => seen');
  assert.equal(chained, warm);
  const pool = kit.run(warm, { global: 'report' }, { onEvent: assert.fail });
  assert.deepEqual(await pool.call(), [[1, new Map([[2, 3]])], '/', 'warmed', false, 'function']);
});

testEveryLauncher('`ready` names the process and the launcher, and steps run once if it forks', async (kit) => {
  const log = kit.log();
  const warm = kit.template().warm('./jobs.js#note', log.path, 'step');
  const { pid, launch, reason } = await warm.ready();
  assert.deepEqual([launch, typeof reason], [kit.launch, launch === 'fork' ? 'undefined' : 'string']);
  const pool = kit.run(warm, './jobs.js#exec', { idle: 2, max: 2 });
  await pool.ready();
  assert.equal(await pool.call('return process.ppid'), pid);
  assert.deepEqual([log.lines().length, kit.warnings], [launch === 'fork' ? 1 : 3, []]);
});

testEveryLauncher("a target that no step loaded is each worker's own", async (kit) => {
  const pool = kit.run(kit.template(), './counter.js#next', { idle: 2, max: 2 });
  await pool.ready();
  for (const { count, loadedIn, pid } of await Promise.all([pool.call(), pool.call()]))
    assert.deepEqual([count, loadedIn], [1, pid]);
});

testEveryLauncher('a pool keeps the template as it was, and the template stays usable', async (kit) => {
  const warm = kit.template().eval('globalThis.value = 1; globalThis.get = () => value');
  const [before, twin] = range(2).map(() => kit.run(warm, { global: 'get' }));
  const after = kit.run(warm.eval('value++'), { global: 'get' });
  assert.deepEqual(await Promise.all([before.call(), twin.call(), after.call()]), [1, 1, 2]);
});

testEveryLauncher('a closed template lives until its last pool has closed', async (kit) => {
  const warm = kit.template();
  const { pid } = await warm.ready();
  const pool = kit.run(warm, './jobs.js#echo');
  await warm.close();
  assert.equal(await pool.call(1), 1);
  await pool.close();
  assert.equal(isAlive(pid), false);
  for (const use of [() => warm.require('x'), () => run(warm, 'x')]) assert.throws(use, /has been closed/);
  await assert.rejects(warm.ready(), /has been closed/);
});

testOnce('a template that nothing refers to any more ends', async (kit) => {
  const source = bodyOf(async ({ jobs }) => {
    const { pid } = await jobs().ready();
    const exists = () => {
      try {
        return process.kill(pid, 0);
      } catch {
        return false;
      }
    };
    while (exists()) await new Promise((resolve) => setTimeout(resolve, 10, globalThis.gc()));
    console.log(true);
  });
  assert.equal(await kit.program(source, { flags: ['--expose-gc'] }).report(), true);
});

testEveryLauncher('`cwd`, `env` and `execArgv` reach the worker, and nothing of the machinery does', async (kit) => {
  const options = { cwd: FIXTURES, env: { ...process.env, GIVEN: 'yes', HOME: undefined }, execArgv: ['--expose-gc'] };
  const code =
    'return [process.cwd() + "/", process.env.GIVEN, process.env.HOME, process.execArgv, typeof gc, process.send]';
  assert.deepEqual(await kit.pool('exec', {}, options).call(code), [
    FIXTURES,
    'yes',
    undefined,
    ['--expose-gc'],
    'function',
    undefined,
  ]);
});

testEveryLauncher("a step's changes to the process are made once", async (kit) => {
  const warm = kit
    .template({ cwd: FIXTURES })
    .eval('process.chdir("exports"); process.env.COUNT = (process.env.COUNT ?? "") + "x"');
  const seen = await kit.run(warm, './jobs.js#exec').call('return [process.cwd(), process.env.COUNT]');
  assert.deepEqual(seen, [join(FIXTURES, 'exports'), 'x']);
});

testEveryLauncher('`afterFork` runs once in each worker, before `init`, and never in the template', async (kit) => {
  const log = kit.log();
  const register = 'afterFork(async () => { await sleep(5); note(args[0], `afterFork ${process.pid}`); })';
  const env = { ...process.env, INIT: 'note(args[0], `init ${process.pid}`)' };
  const warm = kit.template({ env }).warm('./jobs.js#exec', register, log.path).sendArg(log.path);
  const pid = await kit.run(warm, './jobs.js#pid', { init: './jobs.js#init' }).call();
  assert.deepEqual(log.lines(), [`afterFork ${pid}`, `init ${pid}`]);
});

testOnce('a wrong step is refused at once, and the template goes on', async (kit) => {
  const warm = kit.template();
  for (const add of [() => warm.require(1), () => warm.eval(() => {}), () => warm.warm()]) {
    assert.throws(add, { code: 'ERR_INVALID_OPTION' });
  }
  assert.throws(() => warm.sendArg(1, { f() {} }), { code: 'ERR_SERIALIZE', path: 'args[1].f' });
  assert.throws(() => run(warm, 'x', { launch: 'fork' }), /belongs to the template/);
  assert.equal(await kit.run(warm, './jobs.js#echo').call(1), 1);
});

testEveryLauncher("`argv` is in process.argv for steps and jobs, and the parent's arguments are not", async (kit) => {
  const argv = ['--', '--flag', 'two words', '', '{"pid":'];
  const warm = kit.template({ argv }).eval('globalThis.inStep = process.argv.slice(2)');
  assert.deepEqual(await kit.run(warm, './jobs.js#exec').call('return [inStep, process.argv.slice(2)]'), [argv, argv]);
  assert.deepEqual(await kit.pool('exec').call('return process.argv.slice(2)'), []);
});
