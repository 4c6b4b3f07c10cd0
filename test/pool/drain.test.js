import assert from 'node:assert/strict';
import { once } from 'node:events';
import { range, rejection, testBoth, testEveryWire } from '../helpers/harness.js';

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
