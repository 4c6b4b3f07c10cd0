import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run, WarmforkError } from 'warmfork';
import * as outside from 'warmfork/worker';
import { range, rejection, testBoth, testEveryWire, testOnce } from '../helpers/harness.js';
import { isAlive, until, untilDead } from '../helpers/processes.js';

testEveryWire('`init` gets the sent arguments in order, and is awaited before the first job', async (kit) => {
  const env = { ...process.env, INIT: 'await sleep(10); globalThis.given = args' };
  const warm = kit
    .template({ env })
    .sendArg(1, [2])
    .require('./jobs.js')
    .sendArg(new Set([3]));
  const pool = kit.run(warm, './jobs.js#exec', { init: './jobs.js#init' });
  assert.deepEqual(await pool.call('return given'), [1, [2], new Set([3])]);
});

testEveryWire('`done` is awaited on an idle stop, on retirement and on close', async (kit) => {
  const log = kit.log();
  const env = { ...process.env, DONE: `await new Promise((resolve) => stream.end(why + '\\n', resolve))` };
  const open = `globalThis.why = args[1]; globalThis.stream = require('fs').createWriteStream(args[0], { flags: 'a' });`;
  const brief = kit.pool('exec', { done: './jobs.js#done', stop: '1ms' }, { env });
  await untilDead(await brief.call(`${open} return process.pid`, log.path, 'idle'));
  const pool = kit.pool('exec', { done: './jobs.js#done' }, { env });
  await untilDead(await pool.call(`${open} retire(); return process.pid`, log.path, 'retired'));
  await pool.call(open, log.path, 'closed');
  await pool.close();
  assert.deepEqual([log.lines(), kit.errors], [['idle', 'retired', 'closed'], []]);
});

testEveryWire('a retiring worker finishes the jobs that it was sent, and gets no more', async (kit) => {
  const pool = kit.pool('exec', { max: 1, load: 2 });
  const pids = await Promise.all(
    ['retire(); retire();', '', '', ''].map((code) => pool.call(`${code} return process.pid`)),
  );
  assert.deepEqual(pids, [pids[0], pids[0], pids[2], pids[2]]);
  assert.notEqual(pids[0], pids[2]);
});

testEveryWire('a worker that retires in `init` still runs a job', async (kit) => {
  const pool = kit.pool('pid', { init: './jobs.js#init', load: 1 }, { env: { ...process.env, INIT: 'retire()' } });
  assert.notEqual(await pool.call(), await pool.call());
});

testEveryWire('the pool grows under load and shrinks back to `idle`', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const pool = kit.pool('exec', { idle: 1, max: 3, load: 1, start: 0, stop: '20ms' });
  const results = Promise.all(range(5).map(() => pool.call('blockUntil(args[0]); return workerId()', gate)));
  await until(() => pool.stats().running === 3);
  const { workers, queued } = pool.stats();
  assert.deepEqual(
    workers.map(({ id, state, load, jobs }) => [id, state, load, jobs]),
    [1, 2, 3].map((id) => [id, 'ready', 1, 1]),
  );
  assert.equal(queued, 2);
  writeFileSync(gate, '');
  assert.deepEqual(new Set(await results), new Set([1, 2, 3]));
  await until(() => pool.stats().workers.length === 1);
  assert.equal(workers.filter(({ pid }) => isAlive(pid)).length, 1);
});

testEveryWire('`ready` waits for all the initial workers', async (kit) => {
  const pool = kit.pool('echo', { idle: 3 });
  const info = await pool.ready();
  assert.deepEqual(
    Object.keys(info),
    kit.launch === 'fork' ? ['launch', 'cautions'] : ['launch', 'reason', 'cautions'],
  );
  assert.deepEqual(
    pool.stats().workers.map(({ state }) => state),
    ['ready', 'ready', 'ready'],
  );
});

testEveryWire('`stats` counts outcomes and times', async (kit) => {
  const pool = kit.pool('exec');
  assert.deepEqual(pool.stats().runMs, { p50: 0, p90: 0, p99: 0, max: 0 });
  await Promise.allSettled([pool.call('spin(30)'), pool.call('throw 1')]);
  const { queued, running, completed, failed, waitMs, runMs } = pool.stats();
  assert.deepEqual([queued, running, completed, failed], [0, 0, 1, 1]);
  assert.ok(runMs.max >= 28 && runMs.p50 <= runMs.p99 && waitMs.p50 > 0);
});

testEveryWire('`close` finishes every accepted job, refuses new ones, and ends with `onDestroy`', async (kit) => {
  const order = [];
  const pool = kit.pool('pid', { max: 2, onDestroy: () => order.push('destroyed') });
  const results = range(20).map(() => pool.call().finally(() => order.push('job')));
  const closed = pool.close();
  const refusal = await rejection(pool.call());
  assert.deepEqual([refusal instanceof WarmforkError, refusal.code], [true, 'ERR_POOL_CLOSED']);
  await closed;
  assert.deepEqual(order, [...range(20).map(() => 'job'), 'destroyed']);
  assert.deepEqual((await Promise.all(results)).filter(isAlive), []);
  await assert.rejects(pool.ready(), { code: 'ERR_POOL_CLOSED' });
});

testEveryWire('`destroy`, and `close` past its time, reject what is unfinished and leave no worker', async (kit) => {
  for (const end of [(pool) => pool.destroy(), (pool) => pool.close({ timeoutMs: 10 })]) {
    const pool = kit.pool('spin', { max: 1 });
    await pool.ready();
    const errors = Promise.all(range(4).map(() => rejection(pool.call())));
    const [{ pid }] = pool.stats().workers;
    await end(pool);
    assert.deepEqual([isAlive(pid), pool.stats().workers], [false, []]);
    assert.deepEqual(new Set((await errors).map(({ code }) => code)), new Set(['ERR_POOL_CLOSED']));
  }
  assert.deepEqual(kit.errors, []);
});

testBoth('a pool without a template makes its own, and disposal ends both', async (kit) => {
  const pool = run('../fixtures/jobs.js#exec', { launch: kit.launch, env: { ...process.env, GIVEN: 'yes' } });
  const [given, ...pids] = await pool.call('return [process.env.GIVEN, process.pid, process.ppid]');
  await pool[Symbol.asyncDispose]();
  assert.deepEqual([given, pids.filter(isAlive)], ['yes', []]);
});

testEveryWire('a failure that belongs to no job goes to `onError`, or else becomes a warning', async (kit) => {
  for (const options of [{}, { onError: undefined }]) process.kill(await kit.pool('pid', options).call(), 'SIGKILL');
  await until(() => kit.errors.length > 0 && kit.warnings.length > 0);
  assert.deepEqual([kit.errors[0].code, kit.errors[0].signal], ['ERR_WORKER_EXITED', 'SIGKILL']);
  assert.match(kit.warnings[0], /^Worker 1 \(pid \d+\) was killed by SIGKILL while no call was waiting on it/);
});

testOnce("outside a worker, `warmfork/worker`'s functions do nothing", () => {
  const results = [outside.emit(1), outside.retire(), outside.afterFork(assert.fail), outside.workerId()];
  assert.deepEqual(
    [results, outside.isWorker(), outside.jobSignal().aborted],
    [range(4).map(() => undefined), false, false],
  );
});
