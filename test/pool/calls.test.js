import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run, WarmforkError } from 'warmfork';
import * as outside from 'warmfork/worker';
import { range, rejection, testBoth, testEveryWire, testOnce } from '../helpers/harness.js';
import { isAlive, until, untilDead } from '../helpers/processes.js';

testEveryWire('a call runs in another process, with variadic arguments', async (kit) => {
  const pool = kit.pool('list');
  assert.equal((await pool.ready()).launch, kit.launch);
  assert.deepEqual(await pool.call(), []);
  assert.deepEqual(await pool.call([1, 2], undefined, 3n), [[1, 2], undefined, 3n]);
  assert.notEqual(pool.stats().workers[0].pid, process.pid);
});

testEveryWire('arguments are taken at the call, and members are bound', async (kit) => {
  const { call, close } = kit.pool('list');
  const [object, bytes] = [{ n: 1 }, Buffer.alloc(100_000, 1)];
  const result = call(object, bytes);
  object.n = 2;
  bytes.fill(2);
  assert.deepEqual(await result, [{ n: 1 }, Buffer.alloc(100_000, 1)]);
  await close();
});

testEveryWire('a callback is error-first, called once and never synchronously', async (kit) => {
  const pool = kit.pool('exec');
  const calls = [];
  const jobs = [['return 7'], ['throw new Error("no")'], ['throw undefined'], ['', Symbol('refused')]];
  for (const [index, args] of jobs.entries()) pool(...args, (...outcome) => calls.push([index, ...outcome]));
  assert.deepEqual(calls, []);
  await pool.close();
  const seen = calls
    .toSorted(([a], [b]) => a - b)
    .map(([, error, result]) => error?.code ?? error?.message ?? [error, result]);
  assert.deepEqual(seen, [[null, 7], 'no', 'ERR_FALSY_VALUE_REJECTION', 'ERR_SERIALIZE']);
  assert.throws(() => pool('no callback'), { code: 'ERR_INVALID_OPTION', message: /pool\.call/ });
});

testEveryWire('many calls each get their own result', async (kit) => {
  const pool = kit.pool('echo', { max: 3, start: 0, load: 50 });
  assert.deepEqual(await Promise.all(range(5000).map((number) => pool.call(number))), range(5000));
});

testEveryWire("a job's error arrives with its class, its worker's stack, its cause and its properties", async (kit) => {
  const code = `throw Object.assign(new TypeError('bad', { cause: new RangeError('why') }), { code: 'E_BAD', retry() {} })`;
  const error = await rejection(kit.pool('exec').call(code));
  assert.deepEqual([error.constructor, error.message, { ...error }], [TypeError, 'bad', { code: 'E_BAD' }]);
  assert.deepEqual([error.cause.constructor, error.cause.message], [RangeError, 'why']);
  assert.match(error.stack, /fixtures\/jobs\.js/);
});

const OVERLAP = `
  globalThis.active = (globalThis.active ?? 0) + 1;
  emit('start', args[0], active);
  await waitUntil(args[1]);
  active--;
`;

testEveryWire('without `async` a worker awaits each job before the next', async (kit) => {
  const events = [];
  const gate = join(kit.folder(), 'gate');
  const pool = kit.pool('exec', { max: 1, load: 3, onEvent: (_, ...event) => events.push(event) });
  const results = Promise.all(range(3).map((number) => pool.call(OVERLAP, number, gate)));
  await until(() => events.length > 0);
  writeFileSync(gate, '');
  await results;
  assert.deepEqual(events, [
    [0, 1],
    [1, 1],
    [2, 1],
  ]);
});

testEveryWire('with `async` a worker runs up to `load` jobs at once, and they finish in any order', async (kit) => {
  const events = [];
  const gates = range(3).map((number) => join(kit.folder(), `${number}`));
  const pool = kit.pool('exec', { max: 1, load: 2, async: true, onEvent: (_, ...event) => events.push(event) });
  const results = gates.map((gate, number) => pool.call(OVERLAP, number, gate));
  await until(() => events.length === 2);
  for (const number of [1, 2, 0]) {
    writeFileSync(gates[number], '');
    await results[number];
  }
  assert.deepEqual(events, [
    [0, 1],
    [1, 2],
    [2, 2],
  ]);
});

testEveryWire('events and results arrive in the order in which they happened', async (kit) => {
  const order = [];
  const pool = kit.pool('exec', { max: 1, load: 10, onEvent: (...values) => order.push(values) });
  await Promise.all(
    range(3).map((n) => pool.call('emit(args[0], new Date(0)); return args[0]', n).then((v) => order.push(v))),
  );
  assert.deepEqual(
    order,
    range(3).flatMap((n) => [[n, new Date(0)], n]),
  );
});

testEveryWire('an event arrives while its synchronous job is still running', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const pool = kit.pool('exec', { onEvent: () => writeFileSync(gate, '') });
  assert.equal(await pool.call('emit(); blockUntil(args[0]); return "released"', gate), 'released');
});

testEveryWire('a result does not wait behind a later job', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const pool = kit.pool('exec', { max: 1 });
  const [first, second] = [pool.call('return 1'), pool.call('blockUntil(args[0]); return 2', gate)];
  assert.equal(await first, 1);
  writeFileSync(gate, '');
  assert.equal(await second, 2);
});

testEveryWire("a worker's own timers and sockets keep running between jobs", async (kit) => {
  const events = [];
  const pool = kit.pool('exec', { max: 1, onEvent: (event) => events.push(event) });
  const port = await pool.call(`
    setInterval(() => emit('tick'), 1);
    const server = require('http').createServer((_, reply) => reply.setHeader('connection', 'close').end('served'));
    await require('events').once(server.listen(0, '127.0.0.1'), 'listening');
    return server.address().port;
  `);
  assert.equal(await (await fetch(`http://127.0.0.1:${port}`)).text(), 'served');
  await until(() => events.length > 5);
});

testEveryWire('a worker that is never without a job still runs its timers', async (kit) => {
  const pool = kit.pool('exec', { max: 1, load: 8, timeoutMs: 60_000 });
  await pool.call('setTimeout(() => (globalThis.fired = true), 20)');
  const keepBusy = async () => {
    while (!(await pool.call('spin(2); return globalThis.fired')));
    return true;
  };
  assert.deepEqual(
    await Promise.all(range(8).map(keepBusy)),
    range(8).map(() => true),
  );
});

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

testBoth("a callback runs in its caller's async context, and a listener in the pool's", async (kit) => {
  const storage = new AsyncLocalStorage();
  const seen = [];
  const note = () => seen.push(storage.getStore());
  const pool = storage.run('pool', () => kit.pool('exec', { max: 1, onEvent: note }));
  for (const name of ['first', 'second']) storage.run(name, pool, 'emit()', note);
  await pool.close();
  assert.deepEqual(seen, ['pool', 'first', 'pool', 'second']);
});
