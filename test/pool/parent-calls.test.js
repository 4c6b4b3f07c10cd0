import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { parent, workerSlot } from 'warmfork/worker';
import { rejection, testBoth, testEveryWire, testOnce } from '../helpers/harness.js';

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
