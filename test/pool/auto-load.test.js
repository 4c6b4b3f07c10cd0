import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { range, testEveryWire } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

/** Each job ends only when all have begun, so they must run side by side. */
async function meet(kit, pool, count) {
  const [log, gate] = [kit.log(), join(kit.folder(), 'gate')];
  const job = 'note(args[0], process.pid); blockUntil(args[1]); return process.pid';
  const calls = range(count).map(() => pool.call(job, log.path, gate));
  await until(() => log.lines().length === count);
  writeFileSync(gate, '');
  const pids = await Promise.all(calls);
  assert.equal(log.lines().length, count, 'none ran twice');
  return new Set(pids);
}

/** Runs tiny jobs until the pool trusts a worker with many. */
function tempt(pool) {
  return until(async () => {
    const calls = range(200).map(() => pool.call(''));
    const isDeep = pool.stats().workers.some(({ load }) => load >= 8);
    await Promise.all(calls);
    return isDeep;
  });
}

testEveryWire("with `load: 'auto'` four long jobs run on four workers", async (kit) => {
  const pool = kit.pool('exec', { load: 'auto', max: 4, start: 0 });
  assert.equal((await meet(kit, pool, 4)).size, 4);
});

testEveryWire("with `load: 'auto'` tiny jobs go deep, and those that land behind a long one move on", async (kit) => {
  const pool = kit.pool('exec', { load: 'auto', max: 4, start: 0 });
  await tempt(pool);
  assert.equal((await meet(kit, pool, 4)).size, 4);
});

testEveryWire("with `load: 'auto'` a mix of jobs runs each exactly once", async (kit) => {
  const pool = kit.pool('exec', { load: 'auto', max: 2, idle: 2 });
  await tempt(pool);
  const log = kit.log();
  const job = (number) => pool.call('spin(args[1] % 97 ? 0 : 25); note(...args); return args[1]', log.path, number);
  assert.deepEqual(await Promise.all(range(1000).map(job)), range(1000));
  assert.equal(log.lines().length, 1000);
});

testEveryWire('every job of a burst runs, though the worker falls asleep after each', async (kit) => {
  const pool = kit.pool('exec', { load: 16, max: 1, idle: 1 });
  await pool.call('');
  const calls = range(7).map((number) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    return pool.call('return args[0]', number);
  });
  assert.deepEqual(await Promise.all(calls), range(7));
});
