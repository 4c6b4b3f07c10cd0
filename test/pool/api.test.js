import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { rejection, testBoth, testEveryWire } from '../helpers/harness.js';

testEveryWire('`api` and `name` call any export, with the options of `with`', async (kit) => {
  const pool = kit.run(kit.template(), './library.js');
  const { add, shout } = pool.api;
  assert.deepEqual(await Promise.all([add(1, 2), shout('a'), add('x', 'y')]), [3, 'A', 'xy']);
  assert.equal(await pool.with({ name: 'add' }).with({ priority: 1 }).call(2, 2), 4);
  assert.equal(await pool.with({ name: 'add' }).api.shout('b'), 'B');
  assert.equal((await rejection(pool.with({ signal: AbortSignal.abort() }).api.add(1, 2))).code, 'ABORT_ERR');
});

testBoth('named and plain calls mix in one worker, for ES modules and CommonJS', async (kit) => {
  const pool = kit.pool('echo', { max: 1, load: 9 });
  assert.deepEqual(await Promise.all([pool.api.list(1), pool.call(2), pool.api.list(3)]), [[1], 2, [3]]);
  const computed = kit.run(kit.template().eval("globalThis.unused = require('node:path')"), 'node:path');
  assert.equal(await computed.api.basename('/a/b'), 'b');
});

testBoth('a name that is no exported function fails that job alone, and says what there is', async (kit) => {
  const pool = kit.run(kit.template(), './library.js', { max: 1 });
  for (const name of ['nope', 'notAFunction', 'constructor', 'toString', '__proto__', 'caller']) {
    await assert.rejects(pool.api[name](), { code: 'ERR_INVALID_OPTION', message: /these functions: add, count/ });
  }
  await assert.rejects(pool.call(), { code: 'ERR_WORKER_START', message: /named "default".*pool.api/ });
  assert.deepEqual([await pool.api.add(1, 1), pool.stats().workers[0].id], [2, 1]);

  const whole = kit.run(kit.template(), './exports/whole.cjs');
  for (const name of ['call', 'apply', 'arguments'])
    await assert.rejects(whole.api[name](), { code: 'ERR_INVALID_OPTION' });
  await assert.rejects(kit.run(kit.template(), { global: 'String' }).api.eval('1'), /not in a module/);
});

testBoth('`api` can be awaited, printed and turned into JSON without a call', async (kit) => {
  const pool = kit.run(kit.template(), './library.js');
  assert.equal(await Promise.resolve(pool.api), pool.api);
  assert.equal(JSON.stringify(pool.api), '{}');
  inspect(pool.api);
  assert.equal(pool.stats().queued, 0);
});
