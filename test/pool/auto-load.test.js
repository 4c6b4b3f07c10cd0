// What the pool does by itself for speed and memory: `load: 'auto'`, `maxJobs`, the spare and the janitor.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { range, testBoth, testEveryWire, testForked } from '../helpers/harness.js';
import { childrenOf, until, untilDead } from '../helpers/processes.js';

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

testForked('one worker is forked ahead, and runs nothing until a pool takes it', async (kit) => {
  const log = kit.log();
  const warm = kit
    .template()
    .eval("(await import('warmfork/worker')).afterFork(() => require('fs').appendFileSync(args[0], 'x\\n'))", log.path);
  const { pid } = await warm.ready();
  const [spare] = await until(() => childrenOf(pid).length === 1 && childrenOf(pid));
  assert.deepEqual(log.lines(), []);
  assert.equal(await kit.run(warm, './jobs.js#pid').call(), spare);
  await until(() => childrenOf(pid).length === 2);
  assert.deepEqual(log.lines(), ['x']);
});

testForked('a spare that has died, or that lacks a later step, is not used', async (kit) => {
  const warm = kit.template();
  const { pid } = await warm.ready();
  const [spare] = await until(() => childrenOf(pid).length === 1 && childrenOf(pid));
  process.kill(spare, 'SIGKILL');
  await untilDead(spare);
  await warm.ready();
  warm.eval('globalThis.late = () => 42');
  assert.equal(await kit.run(warm, { global: 'late' }).call(), 42);
});

testForked('an idle worker gives its garbage back', async (kit) => {
  const pool = kit.pool('exec', { max: 1, stop: Infinity }, { execArgv: ['--no-memory-reducer'] });
  const watch = `
    const size = () => require('v8').getHeapStatistics().total_heap_size;
    globalThis.garbage = Array.from({ length: 200_000 }, () => Array(126).fill(0));
    const peak = size();
    delete globalThis.garbage;
    setInterval(() => size() < peak / 2 && note(args[0], 'shrunk'), 100);`;
  const log = kit.log();
  await pool.call(watch, log.path);
  await until(() => log.lines().length > 0);
});
