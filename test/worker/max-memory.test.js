import assert from 'node:assert/strict';
import { range, testBoth, testEveryWire, testForked } from '../helpers/harness.js';
import { liveWorkers } from '../helpers/pools.js';
import { until } from '../helpers/processes.js';

const LEAK = '(globalThis.leaked ??= []).push(Buffer.alloc(args[0] * 2 ** 20, 1)); return workerId()';

testEveryWire(
  'native memory past `maxMemoryMb` retires a worker before its next job, and a successor is there',
  async (kit) => {
    const pool = kit.pool('exec', { max: 1, maxMemoryMb: 200 });
    const ids = [];
    for (const _ of range(6)) {
      ids.push(await pool.call(LEAK, 110));
      assert.equal(liveWorkers(pool).length, 1);
    }
    assert.deepEqual(ids, [1, 1, 2, 2, 3, 3]);
  },
);

testForked('memory that is shared with the template counts only once a worker writes to it', async (kit) => {
  const warm = kit.template().eval('globalThis.table = Buffer.alloc(200 * 2 ** 20, 1)');
  const pool = kit.run(warm, './jobs.js#exec', { max: 1, maxMemoryMb: 100 });
  const ids = [];
  for (const work of ['table.includes(2)', '', 'table.fill(2)', ''])
    ids.push(await pool.call(`${work}; return workerId()`));
  assert.deepEqual(ids, [1, 1, 1, 2]);
});

testBoth(
  'a worker that grows between jobs retires too, and one that starts too large still runs a job',
  async (kit) => {
    const pool = kit.pool('exec', { maxMemoryMb: 150 });
    await pool.call('setTimeout(() => (globalThis.leaked = Buffer.alloc(200 * 2 ** 20, 1)), 10)');
    await until(() => pool.stats().workers.some(({ id }) => id === 2));
    const tiny = kit.pool('exec', { max: 1, maxMemoryMb: 0.001 });
    assert.deepEqual([await tiny.call('return workerId()'), await tiny.call('return workerId()')], [1, 2]);
  },
);
