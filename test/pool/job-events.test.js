import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { range, testEveryWire } from '../helpers/harness.js';

testEveryWire("a job's own `onEvent` hears it while it is still running, and so does the pool", async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const heard = [];
  const pool = kit.pool('exec', { onEvent: (value) => heard.push(['option', value]) });
  pool.on('event', (value) => heard.push(['listener', value]));
  const onEvent = (value) => (heard.push(['job', value]), writeFileSync(gate, ''));
  await pool.with({ onEvent }).call('emit(50); blockUntil(args[0])', gate);
  assert.deepEqual(heard, [
    ['job', 50],
    ['option', 50],
    ['listener', 50],
  ]);
});

testEveryWire('jobs that run side by side each hear only their own events', async (kit) => {
  const pool = kit.pool('exec', { max: 1, async: true, load: 10 });
  const job = 'for (let step = 0; step < 3; step++) { await sleep(1); emit(args[0]); }';
  const listen = async (number) => {
    const heard = [];
    await (number % 2 ? pool : pool.with({ onEvent: (value) => heard.push(value) })).call(job, number);
    return heard;
  };
  assert.deepEqual(await Promise.all(range(4).map(listen)), [[0, 0, 0], [], [2, 2, 2], []]);
});

testEveryWire('onDone gets what done returned; without it, a result that cannot cross does no harm', async (kit) => {
  const heard = [];
  const options = { idle: 1, max: 1, done: './jobs.js#done' };
  const pool = kit.pool(
    'pid',
    { ...options, onDone: (...values) => heard.push(values) },
    { env: { ...process.env, DONE: 'return 7n' } },
  );
  const deaf = kit.pool('pid', options, { env: { ...process.env, DONE: 'return () => {}' } });
  const [pid] = await Promise.all([pool.call(), deaf.call()]);
  await Promise.all([pool.close(), deaf.close()]);
  assert.deepEqual([heard, kit.errors], [[[7n, { id: 1, pid }]], []]);
});
