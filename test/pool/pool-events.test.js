import assert from 'node:assert/strict';
import { once } from 'node:events';
import { rejection, testBoth, testEveryWire } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

testEveryWire("the pool's events follow each worker from its start to its exit", async (kit) => {
  const pool = kit.pool('exec', { max: 1 });
  const events = [];
  for (const name of ['start', 'retire', 'exit']) pool.on(name, (worker) => events.push([name, worker]));
  const first = { id: 1, pid: await pool.call('retire(); retire(); return process.pid') };
  await until(() => events.length === 4);
  const second = { id: 2, pid: (await rejection(pool.call("process.kill(process.pid, 'SIGKILL')"))).pid };
  await pool.close();
  assert.deepEqual(
    events.toSorted(([, a], [, b]) => a.id - b.id),
    [
      ['start', first],
      ['retire', first],
      ['exit', { ...first, exitCode: 0, signal: null, reason: 'exit' }],
      ['start', second],
      ['exit', { ...second, exitCode: null, signal: 'SIGKILL', reason: 'signal' }],
    ],
  );
});

testBoth('an `error` listener takes the place of the warning, and listeners come and go', async (kit) => {
  const pool = kit.pool('exec', { onError: undefined });
  const unwanted = () => assert.fail('it was removed');
  assert.equal(pool.on('error', unwanted).off('error', unwanted), pool);
  await pool.call('setImmediate(() => process.exit(4))');
  assert.equal(
    (await Promise.all([once(pool, 'error'), until(() => pool.stats().workers.length === 0)]))[0][0].exitCode,
    4,
  );
  assert.deepEqual(kit.warnings, []);
  assert.throws(() => pool.on('exited', unwanted), /no event 'exited'. It has: start/);
});

testBoth('`resize` is emitted once the new capacity holds', async (kit) => {
  const pool = kit.pool('echo', { max: 1, load: 2 });
  const capacity = new Promise((resolve) => pool.once('resize', () => resolve(pool.capacity)));
  pool.resize({ max: 3 });
  assert.equal(await capacity, 6);
});
