import assert from 'node:assert/strict';
import { range, testBoth } from '../helpers/harness.js';
import { liveWorkers } from '../helpers/pools.js';
import { until } from '../helpers/processes.js';

testBoth('`resize` grows and shrinks a busy pool, and fails no job', async (kit) => {
  const pool = kit.pool('exec', { max: 1, start: 0, load: 1 });
  const calls = range(60).map((number) => pool.call('await sleep(5); return args[0]', number));
  pool.resize({ max: 3, idle: 3 });
  await until(() => liveWorkers(pool).filter(({ state }) => state === 'ready').length === 3);
  pool.resize({ max: 1 });
  assert.equal(liveWorkers(pool).length, 1);
  assert.deepEqual(await Promise.all(calls), range(60));
  await until(() => pool.stats().workers.length === 1);
  assert.throws(() => pool.resize({ idle: 2 }), /`idle` \(2\) must not be above `max` \(1\)/);
  assert.throws(() => pool.resize({ maxThreads: 2 }), /Did you mean `max`/);
  assert.deepEqual(kit.errors, []);
});
