import assert from 'node:assert/strict';
import { testBoth, testRemote } from '../helpers/harness.js';

testBoth("stats gives each worker's private and shared memory on request", async (kit) => {
  const warm = kit.template().require('./jobs.js').eval('globalThis.table = Buffer.alloc(128 * 2 ** 20, 1)');
  const pool = kit.run(warm, './jobs.js#exec', { max: 1 });
  await pool.ready();
  const memory = () => pool.stats({ memory: true }).workers[0].memory;
  assert.equal('memory' in pool.stats().workers[0], false);
  assert.deepEqual([memory().sharedMb > 128, memory().privateMb > 128], [kit.launch === 'fork', kit.launch !== 'fork']);
  await pool.call('table.fill(2)');
  assert.ok(memory().privateMb > 128 && memory().sharedMb < 128);
});

testRemote("stats does not take a remote worker's pid for a process of this machine", async (kit) => {
  const pool = kit.pool('echo');
  await pool.ready();
  assert.equal(pool.stats({ memory: true }).workers[0].memory, undefined);
});
