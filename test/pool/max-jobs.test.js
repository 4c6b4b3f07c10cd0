import assert from 'node:assert/strict';
import { range, testBoth, testEveryWire } from '../helpers/harness.js';

testEveryWire('no worker gets more than `maxJobs`, and there are never more than `max` with a job', async (kit) => {
  const pool = kit.pool('pid', { maxJobs: 3, max: 2, load: 5 });
  const job = async () => {
    const pid = await pool.call();
    assert.ok(pool.stats().workers.filter(({ load }) => load > 0).length <= 2);
    return pid;
  };
  const pids = await Promise.all(range(12).map(job));
  for (const pid of pids) assert.ok(pids.filter((other) => other === pid).length <= 3);
});

testBoth('with `maxJobs: 1` no job sees what another left', async (kit) => {
  const pool = kit.pool('exec', { maxJobs: 1, max: 2 });
  const job = () => pool.call('return globalThis.count = (globalThis.count ?? 0) + 1');
  assert.deepEqual(await Promise.all(range(6).map(job)), [1, 1, 1, 1, 1, 1]);
});
