import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { range, rejection, testBoth, testEveryWire, testOnce } from '../helpers/harness.js';

const WHO = 'return workerId()';

testBoth('jobs leave the queue by priority, and equals in order', async (kit) => {
  const pool = kit.pool('echo', { max: 1, load: 1 });
  const order = [];
  const priorities = [0, 5, -1, 5, undefined, 9];
  await Promise.all(
    priorities.map((priority, index) =>
      pool
        .with({ priority })
        .call(index)
        .then((result) => order.push(result)),
    ),
  );
  assert.deepEqual(order, [5, 1, 3, 0, 4, 2]);
});

testEveryWire('equal keys stay with one worker, and move together when it dies', async (kit) => {
  const pool = kit.pool('exec', { idle: 3, max: 3 });
  await pool.ready();
  const keys = ['a', 'b', 7];
  const owners = () =>
    Promise.all(
      keys.map(async (key) => [...new Set(await Promise.all(range(10).map(() => pool.with({ key }).call(WHO))))]),
    );
  const before = await owners();
  assert.deepEqual(before.flat().toSorted(), [1, 2, 3]);
  assert.deepEqual(await owners(), before);
  await rejection(pool.with({ key: 'a' }).call('process.exit()'));
  const after = await owners();
  assert.deepEqual([after[0].length, after.slice(1)], [1, before.slice(1)]);
  assert.notDeepEqual(after[0], before[0]);
});

testEveryWire('`worker` picks one, blocks no other job, and rejects once that worker is gone', async (kit) => {
  const pool = kit.pool('exec', { idle: 2, max: 2, load: 1, retries: 1 });
  const gate = join(kit.folder(), 'gate');
  const second = pool.with({ key: 'overruled' }).with({ worker: 2 });
  assert.equal(await second.call(WHO), 2);
  const pinned = [second.call('blockUntil(args[0]); process.exit()', gate), second.call(WHO)].map(rejection);
  assert.equal(await pool.call(WHO), 1);
  writeFileSync(gate, '');
  assert.deepEqual(
    (await Promise.all(pinned)).map(({ code }) => code),
    ['ERR_WORKER_EXITED', 'ERR_WORKER_GONE'],
  );
  await assert.rejects(second.call(WHO), { code: 'ERR_WORKER_GONE', message: /id 2 .* These do: 1/ });
});

testBoth('jobs that wait for one worker count toward `maxQueue`, can be aborted, and finish on close', async (kit) => {
  const pool = kit.pool('exec', { idle: 2, max: 2, load: 1, maxQueue: 2 });
  await pool.ready();
  const [first, controller] = [pool.with({ worker: 1 }), new AbortController()];
  const calls = [
    first.call(WHO),
    first.call(WHO),
    first.with({ signal: controller.signal }).call(WHO),
    first.call(WHO),
    pool.call(WHO),
  ];
  assert.equal(pool.stats().queued, 2);
  controller.abort();
  const outcomes = Promise.all(calls.map((call) => call.catch(({ code }) => code)));
  await pool.close();
  assert.deepEqual(await outcomes, [1, 1, 'ABORT_ERR', 'ERR_QUEUE_FULL', 2]);
});

testEveryWire(
  '`broadcast` runs once in every live worker, busy or starting, and later workers miss it',
  async (kit) => {
    const pool = kit.pool('exec', { idle: 3, max: 3, maxQueue: 0 });
    const mark = 'globalThis.marks = (globalThis.marks ?? 0) + args[0].length; return workerId()';
    assert.deepEqual(await pool.broadcast(mark, Buffer.alloc(1e5)), [1, 2, 3]);
    pool.kill(2);
    await once(pool, 'start');
    assert.deepEqual(await pool.broadcast('return globalThis.marks'), [1e5, 1e5, undefined]);
    await assert.rejects(pool.broadcast('if (workerId() === 3) throw new RangeError()'), RangeError);
    await assert.rejects(pool.broadcast(Symbol()), { code: 'ERR_SERIALIZE' });
  },
);

testBoth('`broadcast` leaves out a worker that goes before its turn, and gives nothing with no worker', async (kit) => {
  assert.deepEqual(await kit.pool('exec').broadcast(WHO), []);
  const pool = kit.pool('exec', { idle: 2, max: 2, load: 1 });
  await pool.ready();
  const [, results] = await Promise.all([pool.with({ worker: 1 }).call('retire()'), pool.broadcast(WHO)]);
  assert.deepEqual(results, [2]);
});

testOnce('wrong ways to choose are refused by name', (kit) => {
  const pool = kit.pool('exec');
  const refuses = (action, message) => assert.throws(action, { code: 'ERR_INVALID_OPTION', message });
  refuses(() => pool.with({ priority: NaN }), /`priority` must be a number/);
  refuses(() => pool.with({ key: {} }), /`key` must be a string or a number/);
  refuses(() => pool.with({ worker: 0 }), /`worker` must be a worker's id/);
  refuses(() => pool.with({ key: 1, worker: 1 }), /Give one of them/);
  refuses(() => pool.kill('1'), /takes a worker's id/);
  refuses(() => pool.kill(1, 'KILL'), /takes a signal/);
});
