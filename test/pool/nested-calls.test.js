// Jobs that wait for other jobs of the same pool. test/model searches for more such cases in virtual time.
import assert from 'node:assert/strict';
import { range, testEveryLauncher, testEveryWire } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

const library = (kit, options) => kit.run(kit.template(), './library.js', options);

testEveryWire("a stream's reader can call and map on the same pool", async (kit) => {
  const pool = library(kit);
  const rows = () => pool.with({ name: 'count' }).stream(40);
  const sums = [];
  for await (const row of rows()) sums.push(await pool.api.add(row, 1));
  assert.deepEqual(sums, range(41).slice(1));
  assert.equal((await pool.with({ name: 'add' }).map(rows()).toArray()).length, 40);
  assert.deepEqual(kit.warnings, []);
});

testEveryLauncher(
  'an exposed function can wait for a job of the same pool, also one that was sent first',
  async (kit) => {
    const expose = { nested: () => pool.call('return "nested"'), earlier: () => earlier };
    const pool = kit.pool('exec', { expose });
    assert.equal(await pool.call('return parent.nested()'), 'nested');
    pool.resize({ max: 1 });
    const asking = pool.call('return parent.earlier()');
    const earlier = pool.call('return "behind"');
    pool.resize({ max: 2 });
    assert.equal(await asking, 'behind');
  },
);

testEveryLauncher('where no worker can ever take the call, a warning names the stream and the cure', async (kit) => {
  const cases = [
    [{ max: 1 }, {}, /every worker \(`max` is 1\) is held by a stream .*library\.js#count.*deadlock\. Raise `max`/],
    [{}, { key: 1 }, /worker 1, which their `key`.*library\.js#count.*deadlock/],
  ];
  for (const [options, placement, pattern] of cases) {
    const caller = library(kit, options).with(placement);
    const rows = caller.with({ name: 'count' }).stream(100);
    await rows.next();
    const waiting = caller.api.add(1, 2);
    assert.match(await until(() => kit.warnings.pop()), pattern);
    await rows.return();
    assert.equal(await waiting, 3);
  }
});
