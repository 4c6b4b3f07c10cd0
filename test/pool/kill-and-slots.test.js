import assert from 'node:assert/strict';
import { once } from 'node:events';
import { rejection, testEveryWire } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

const WHO = 'return workerId()';

testEveryWire('`kill` signals a worker: its job says so, and an idle one is no failure', async (kit) => {
  const pool = kit.pool('exec', { max: 1 });
  await pool.call("process.on('SIGUSR2', () => emit('heard'))");
  assert.equal(pool.kill(1, 'SIGUSR2'), true);
  assert.deepEqual(await once(pool, 'event'), ['heard']);
  const busy = rejection(pool.with({ onEvent: () => pool.kill(1, 9) }).call('emit(); spin()'));
  assert.match((await busy).message, /killed by SIGKILL.*pool.kill\(\) sent it/);
  assert.equal(pool.kill(1), false);

  pool.kill(await pool.call(WHO));
  await until(() => pool.stats().workers.length === 0);
  assert.deepEqual(kit.errors, []);
});

testEveryWire('a slot is the lowest free number, and is free only when its process is gone', async (kit) => {
  const pool = kit.pool('exec', { idle: 2, max: 2 });
  const slots = () => pool.broadcast('return [workerId(), workerSlot()]');
  assert.deepEqual(await slots(), [
    [1, 1],
    [2, 2],
  ]);
  pool.kill(1);
  await once(pool, 'start');
  assert.deepEqual(await slots(), [
    [2, 2],
    [3, 1],
  ]);
  await Promise.all([pool.with({ worker: 2 }).call('retire(); await sleep(20)'), once(pool, 'start')]);
  assert.deepEqual(await slots(), [
    [3, 1],
    [4, 3],
  ]);
});
