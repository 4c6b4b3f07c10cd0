import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parent, workerSlot } from 'warmfork/worker';
import { range, rejection, testBoth, testEveryWire, testOnce } from '../helpers/harness.js';

testEveryWire("a job's own `onEvent` hears it while it is still running, and so does the pool", async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const heard = [];
  const pool = kit.pool('exec', { onEvent: (value) => heard.push(['option', value]) });
  pool.on('event', (value) => heard.push(['listener', value]));
  const onEvent = (value) => (heard.push(['job', value]), writeFileSync(gate, ''));
  await pool.with({ onEvent }).call('emit(50); blockUntil(args[0])', gate);
  assert.deepEqual(heard, [
    ['job', 50],
    ['option', 50],
    ['listener', 50],
  ]);
});

testEveryWire('jobs that run side by side each hear only their own events', async (kit) => {
  const pool = kit.pool('exec', { max: 1, async: true, load: 10 });
  const job = 'for (let step = 0; step < 3; step++) { await sleep(1); emit(args[0]); }';
  const listen = async (number) => {
    const heard = [];
    await (number % 2 ? pool : pool.with({ onEvent: (value) => heard.push(value) })).call(job, number);
    return heard;
  };
  assert.deepEqual(await Promise.all(range(4).map(listen)), [[0, 0, 0], [], [2, 2, 2], []]);
});

testEveryWire('a worker calls exposed functions, from `init`, jobs and `done`', async (kit) => {
  const expose = {
    notes: () => notes,
    note: (line) => notes.push(line),
    slowly: (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value)),
    twice(number) {
      return this.slowly(0, 2 * number);
    },
  };
  const notes = [];
  const env = { INIT: "await parent.note('init')", DONE: "await parent.note('done')" };
  const pool = kit.pool('exec', { expose, init: './jobs.js#init', done: './jobs.js#done' }, { env });
  const job =
    'return await Promise.all([parent.slowly(20, Buffer.alloc(3e6).length), parent.twice(4), parent.notes()])';
  assert.deepEqual(await pool.call(job), [3e6, 8, ['init']]);
  await pool.close();
  assert.deepEqual(notes, ['init', 'done']);
});

testBoth("a job's own `expose` comes before the pool's, and no other job sees it", async (kit) => {
  const pool = kit.pool('exec', { max: 1, expose: { first: () => 'pool', second: () => 'pool' } });
  const job = 'return [await parent.first(), await parent.second()].join()';
  const results = [pool.with({ expose: { first: () => 'job' } }).call(job), pool.call(job)];
  assert.deepEqual(await Promise.all(results), ['job,pool', 'pool,pool']);
});

testBoth('only exposed names can be called, and failures come back as rejections', async (kit) => {
  const expose = {
    fail: () => Promise.reject(Object.assign(new RangeError('no'), { code: 'X' })),
    leak: () => ({ secret() {} }),
  };
  const pool = kit.pool('exec', { expose, max: 1 });
  const failureOf = (call) =>
    pool.call(`return await parent.${call}.catch((error) => [error.name, error.code, error.path])`);
  for (const name of ['nope', 'constructor', 'toString', '__proto__', 'hasOwnProperty']) {
    assert.deepEqual(await failureOf(`${name}()`), ['WarmforkError', 'ERR_INVALID_OPTION', undefined]);
  }
  assert.deepEqual(await failureOf('fail()'), ['RangeError', 'X', undefined]);
  assert.deepEqual(await failureOf('leak()'), ['WarmforkError', 'ERR_SERIALIZE', 'result.secret']);
  assert.deepEqual(await failureOf('fail(1, Symbol())'), ['WarmforkError', 'ERR_SERIALIZE', 'args[1]']);
  assert.match((await rejection(kit.pool('exec').call('await parent.any()'))).message, /It exposes none/);
});

testBoth('an answer is taken when it is given, and one for a dead worker harms nothing', async (kit) => {
  const bytes = Buffer.alloc(8e6, 1);
  const expose = {
    bytes: () => (setImmediate(() => bytes.fill(2)), bytes),
    kill: () => (pool.kill(1, 'SIGKILL'), once(pool, 'exit')),
  };
  const pool = kit.pool('exec', { expose, max: 1 });
  assert.equal(await pool.call('return (await parent.bytes()).at(-1)'), 1);
  assert.equal((await rejection(pool.call('await parent.kill()'))).signal, 'SIGKILL');
  assert.equal(await pool.call('return (await parent.bytes()).at(-1)'), 2);
});

testBoth("a job's listener and the functions that it calls run in its caller's context", async (kit) => {
  const storage = new AsyncLocalStorage();
  for (const async of [false, true]) {
    const pool = kit.pool('exec', { async, max: 1, expose: { who: () => storage.getStore() } });
    const request = (name) =>
      storage.run(name, async () => {
        let inListener;
        const onEvent = () => (inListener = storage.getStore());
        const asked = await pool.call('await sleep(1); return parent.who()');
        await pool.with({ onEvent }).call('await sleep(1); emit()');
        return [asked, inListener];
      });
    assert.deepEqual(await Promise.all(['a', 'b'].map(request)), [
      ['a', 'a'],
      ['b', 'b'],
    ]);
  }
});

testOnce('outside a worker only `parent` throws, and `expose` takes only functions', (kit) => {
  assert.equal(workerSlot(), undefined);
  assert.equal(parent.then, undefined);
  assert.throws(() => parent.ask(), /only in a pool's worker/);
  assert.throws(() => kit.pool('exec', { expose: { limit: 5 } }), /`expose.limit` must be a function/);
});

testEveryWire('`needsDrain` holds while a job is unsent, and `drain` fires once when that ends', async (kit) => {
  const pool = kit.pool('echo', { max: 1, load: 2 });
  await pool.ready();
  const drains = [];
  pool.on('drain', () => drains.push([pool.needsDrain, pool.stats().queued]));
  const calls = [];
  for (let round = 0; round < 5; round++) {
    while (!pool.needsDrain) calls.push(pool.call(round));
    assert.equal(pool.stats().queued, 1);
    await once(pool, 'drain');
  }
  await Promise.all(calls);
  await pool.call('sent at once');
  assert.deepEqual(
    drains,
    range(5).map(() => [false, 0]),
  );
});

testBoth('`drain` also fires when waiting jobs are aborted, doomed or destroyed', async (kit) => {
  const controller = new AbortController();
  for (const [pool, end] of [
    [kit.pool('echo'), () => controller.abort()],
    [kit.run(kit.template(), './nope.js'), () => {}],
    [kit.pool('echo'), (self) => self.destroy()],
  ]) {
    const outcome = rejection(pool.with(controller.signal.aborted ? {} : { signal: controller.signal }).call());
    assert.equal(pool.needsDrain, true);
    await Promise.all([once(pool, 'drain'), outcome, end(pool)]);
  }
});

testEveryWire('onDone gets what done returned; without it, a result that cannot cross does no harm', async (kit) => {
  const heard = [];
  const options = { idle: 1, max: 1, done: './jobs.js#done' };
  const pool = kit.pool(
    'pid',
    { ...options, onDone: (...values) => heard.push(values) },
    { env: { ...process.env, DONE: 'return 7n' } },
  );
  const deaf = kit.pool('pid', options, { env: { ...process.env, DONE: 'return () => {}' } });
  const [pid] = await Promise.all([pool.call(), deaf.call()]);
  await Promise.all([pool.close(), deaf.close()]);
  assert.deepEqual([heard, kit.errors], [[[7n, { id: 1, pid }]], []]);
});
