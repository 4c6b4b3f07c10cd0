import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { range, rejection, testBoth, testEveryWire, testOnce } from '../helpers/harness.js';
import { liveWorkers } from '../helpers/pools.js';
import { isAlive, startedProcesses, until, untilDead } from '../helpers/processes.js';

function versioned(kit, options) {
  const path = join(kit.folder(), 'work.mjs');
  const write = (body) => writeFileSync(path, body);
  write('export default () => 1;');
  const warm = kit.template().require(path);
  const pool = kit.run(warm, path, { idle: 2, max: 2, ...options });
  void warm.close();
  return { pool, write };
}

/** Calls without pause, until the returned function is called. That resolves to each caller's results. */
function keepBusy(...callers) {
  let isOver = false;
  const lanes = callers.map(async ({ call }) => {
    const results = [await call()];
    while (!isOver) results.push(await call());
    return [...results, await call()];
  });
  return () => ((isOver = true), Promise.all(lanes));
}

const runs = (results) => results.filter((result, index) => result !== results[index - 1]);

testEveryWire('`reload` moves to new code under load, with no failed job and no way back', async (kit) => {
  const { pool, write } = versioned(kit);
  await pool.ready();
  const oldPids = pool.stats().workers.map(({ pid }) => pid);
  const stop = keepBusy(pool, pool, pool, pool.with({ key: 'k' }));
  write('export default () => 2;');
  await pool.reload();
  assert.ok(!oldPids.some(isAlive));
  assert.deepEqual(
    (await stop()).map(runs),
    range(4).map(() => [1, 2]),
  );
  assert.deepEqual([liveWorkers(pool).length, pool.stats().failed, kit.errors], [2, 0, []]);
});

testEveryWire('if the new template or its workers fail, `reload` rejects and the old workers stay', async (kit) => {
  const { pool, write } = versioned(kit);
  await pool.ready();
  const stop = keepBusy(pool, pool);
  for (const [body, message] of [
    ['syntax error', /step 1/],
    ['export const value = 1;', /no function named "default"/],
  ]) {
    write(body);
    await assert.rejects(pool.reload(), { code: 'ERR_WORKER_START', message });
    assert.deepEqual(
      pool.stats().workers.map(({ id }) => id),
      [1, 2],
    );
  }
  assert.deepEqual([(await stop()).map(runs), kit.errors], [[[1], [1]], []]);
  write('export default () => 3;');
  await pool.reload();
  assert.equal(await pool.call(), 3);
});

testBoth('`reload` takes another template with its arguments, in turn, and lets the old one go', async (kit) => {
  const data = (value) =>
    kit
      .template()
      .eval('globalThis.keep = (sent) => globalThis.get = () => sent; globalThis.ask = () => get()')
      .sendArg(value);
  const first = data('a');
  const { pid } = await first.ready();
  const pool = kit.run(first, { global: 'ask' }, { init: { global: 'keep' } });
  await first.close();
  await Promise.all([pool.reload(data('b')), pool.reload(data('c')), pool.reload()]);
  assert.equal(await pool.call(), 'c');
  await untilDead(pid);
  await assert.rejects(pool.reload('./other.js'), { code: 'ERR_INVALID_OPTION' });
});

testBoth("`reload` waits for an old worker's long job, while new jobs already run on new workers", async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const pool = kit.pool('exec', { max: 1, load: 1 });
  await pool.ready();
  const [long, pinned] = [
    pool.call('blockUntil(args[0]); return workerId()', gate),
    pool.broadcast('return workerId()'),
  ];
  let isReloaded = false;
  const reloaded = pool.reload().then(() => (isReloaded = true));
  assert.deepEqual([await pool.call('return workerId()'), isReloaded], [2, false]);
  writeFileSync(gate, '');
  assert.deepEqual(await Promise.all([long, pinned, reloaded]), [1, [1], true]);
});

testBoth('a new worker that dies before the others are ready fails the reload', async (kit) => {
  const env = { INIT: 'if (workerId() === 4) await sleep(1e6)' };
  const pool = kit.pool('exec', { idle: 2, max: 2, init: './jobs.js#init', graceMs: 100 }, { env });
  await pool.ready();
  const failure = rejection(pool.reload());
  pool.kill((await once(pool, 'start'))[0].id, 'SIGKILL');
  assert.match((await failure).message, /Worker 3 .* before the reload was complete/);
  assert.deepEqual(await pool.broadcast('return workerId()'), [1, 2]);
});

testBoth('closing or destroying a pool ends its reloads, and leaves nothing', async (kit) => {
  for (const end of ['close', 'destroy']) {
    const { pool, write } = versioned(kit);
    await pool.ready();
    write('await new Promise((resolve) => setTimeout(resolve, 1e6));');
    const reloads = [pool.reload(), pool.reload()].map(rejection);
    await until(() => pool.stats().workers.length === 4);
    await pool[end]();
    reloads.push(rejection(pool.reload()));
    assert.deepEqual(
      (await Promise.all(reloads)).map(({ code }) => code),
      Array(3).fill('ERR_POOL_CLOSED'),
    );
    await until(() => startedProcesses().length === 0);
  }
});

testOnce('an rpc can neither resize nor reload', async (kit) => {
  const worker = kit.rpc(kit.template(), './jobs.js#echo');
  assert.throws(() => worker.resize({ max: 2 }), /cannot resize/);
  await assert.rejects(worker.reload(), /cannot reload/);
});
