import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { range, rejection, testBoth, testEveryWire } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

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

const OVERLAP = bodyOf(async ({ args, emit, waitUntil }) => {
  globalThis.active = (globalThis.active ?? 0) + 1;
  emit('start', args[0], globalThis.active);
  await waitUntil(args[1]);
  globalThis.active--;
});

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
  const port = await pool.call(
    bodyOf(async ({ emit, require }) => {
      setInterval(() => emit('tick'), 1);
      const server = require('node:http').createServer((_, reply) =>
        reply.setHeader('connection', 'close').end('served'),
      );
      await require('node:events').once(server.listen(0, '127.0.0.1'), 'listening');
      return server.address().port;
    }),
  );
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

testBoth("a callback runs in its caller's async context, and a listener in the pool's", async (kit) => {
  const storage = new AsyncLocalStorage();
  const seen = [];
  const note = () => seen.push(storage.getStore());
  const pool = storage.run('pool', () => kit.pool('exec', { max: 1, onEvent: note }));
  for (const name of ['first', 'second']) storage.run(name, pool, 'emit()', note);
  await pool.close();
  assert.deepEqual(seen, ['pool', 'first', 'pool', 'second']);
});
