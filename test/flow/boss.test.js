import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { boss, Queue } from 'warmfork/flow';
import { ascending, stage, stageTemplate } from '../helpers/flow.js';
import { range, rejection, testBoth, testOnce } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

function hire(kit, from, name, options) {
  const records = [];
  const made = boss(from, stage(name), { log: (record) => records.push(record), ...options });
  kit.after(() => made.stop({ timeoutMs: 0 }));
  return { made, records };
}

/** Items that wait for a gate, all given at the first fetch. */
function gatedItems(kit, count) {
  const gate = join(kit.folder(), 'gate');
  const items = range(count).map((value) => ({ gate, value }));
  const left = [...items];
  return { items, fetch: () => left.splice(0), open: () => writeFileSync(gate, '') };
}

testBoth('fetch is asked only for the room that there is, and log gets every outcome', async (kit) => {
  const { warm, workers } = await stageTemplate(kit);
  const left = [...range(20), 'die', 20];
  let fetched = 0;
  const { made, records } = hire(kit, warm, 'picky', {
    workers: 2,
    async fetch({ room }) {
      assert.ok(room >= 1 && fetched - records.length + room <= 2);
      const items = left.splice(0, room);
      fetched += items.length;
      if (left.length === 0) await made.finish();
      return items;
    },
  });
  await made.finished;
  const failed = records.filter(({ status }) => status === 'rejected').map(({ item, reason }) => [item, reason.code]);
  // The two may be on different workers, and end in either order.
  assert.deepEqual(failed.toSorted(), [
    [13, 'E_13'],
    ['die', 'ERR_WORKER_EXITED'],
  ]);
  assert.deepEqual(
    ascending(records.flatMap(({ value }) => value ?? [])),
    range(21).filter((n) => n !== 13),
  );
  assert.deepEqual(workers(), []);
});

testBoth('workers that are added take up the waiting items, and finish() does them all', async (kit) => {
  const { warm, workers } = await stageTemplate(kit);
  const { fetch, open } = gatedItems(kit, 6);
  const { made, records } = hire(kit, warm, 'gated', { workers: 1, fetch });
  await until(() => made.pending === 5);
  made.add(2);
  await until(() => workers().length === 3);
  assert.deepEqual([made.workers, made.pending], [3, 3]);
  const finished = made.finish();
  open();
  await finished;
  assert.deepEqual(ascending(records.map(({ value }) => value)), range(6));
});

testBoth('stop() gives back exactly the items that never started, once the running ones are logged', async (kit) => {
  const { items, fetch, open } = gatedItems(kit, 6);
  const { made, records } = hire(kit, kit.template(), 'gated', { workers: 2, fetch });
  await until(() => made.pending === 4);
  const stopped = made.stop();
  open();
  assert.deepEqual([await stopped, ascending(records.map(({ value }) => value))], [items.slice(2), [0, 1]]);
});

testBoth('past its timeoutMs, stop() kills what runs', async (kit) => {
  const { items, fetch } = gatedItems(kit, 2);
  const { made, records } = hire(kit, kit.template(), 'gated', { workers: 1, fetch });
  await until(() => made.pending === 1);
  assert.deepEqual([await made.stop({ timeoutMs: 1 }), records[0].reason.code], [[items[1]], 'ERR_POOL_CLOSED']);
});

testOnce('items of a fetch that was under way at the stop are given back too', async (kit) => {
  let isFetching = false;
  const fetch = ({ signal }) =>
    new Promise((resolve) => {
      isFetching = true;
      signal.addEventListener('abort', () => resolve(['late']));
    });
  const { made, records } = hire(kit, kit.template(), 'echo', { workers: 1, fetch });
  await until(() => isFetching);
  assert.deepEqual([await made.stop(), records], [['late'], []]);
});

testOnce('log can await stop()', async (kit) => {
  let left;
  const log = async () => (left = await made.stop());
  const { made } = hire(kit, kit.template(), 'echo', { workers: 1, fetch: () => [1, 2, 3], log });
  await made.finished;
  assert.deepEqual(left, [2, 3]);
});

testOnce('after an empty fetch the boss pauses for pollMs', async (kit) => {
  let count = 0;
  let resolve;
  const first = new Promise((given) => (resolve = given));
  const fetch = () => {
    if (count++ === 0) resolve(kit.t.mock.timers.enable({ apis: ['setTimeout'] }));
  };
  hire(kit, kit.template(), 'echo', { workers: 1, fetch, pollMs: 60_000 });
  await first;
  const after = async (ms) => (await turn(), kit.t.mock.timers.tick(ms), await turn(), count);
  assert.deepEqual([await after(59_999), await after(1)], [1, 2]);
  kit.t.mock.timers.reset();
});

testBoth('a failure of fetch, of log or of the start stops the boss, and no item is lost', async (kit) => {
  const fail = () => Promise.reject(new Error('on purpose'));
  const cases = [
    ['echo', { fetch: fail }, /on purpose/, []],
    ['echo', { fetch: () => 'text' }, /must give an array/, []],
    ['echo', { async *fetch() {} }, /must give an array/, []],
    ['echo', { fetch: () => [1, 2], log: fail }, /on purpose/, [2]],
    ['picky', { fetch: () => [13, 2], log: undefined }, /unlucky/, [2]],
    ['missing', { fetch: () => [1] }, /no function named "missing"/, []],
  ];
  for (const [name, options, message, left] of cases) {
    const { made } = hire(kit, kit.template(), name, { workers: 1, ...options });
    assert.match((await rejection(made.finished)).message, message);
    assert.deepEqual(await made.stop(), left);
  }
  assert.throws(() => boss(kit.template(), stage('echo'), {}), /needs a `fetch`/);
});

testOnce('a stop() inside log also gives the items of a fetch that is under way', async (kit) => {
  const late = (signal) => new Promise((resolve) => signal.addEventListener('abort', () => resolve(turn(['late']))));
  const first = [[1]];
  let left;
  const log = async () => (left = await made.stop());
  const { made } = hire(kit, kit.template(), 'echo', {
    workers: 2,
    fetch: ({ signal }) => first.pop() ?? late(signal),
    log,
  });
  await made.finished;
  assert.deepEqual(left, ['late']);
});

testOnce('a fetch that waits holds up neither finish() nor a stop() past its timeoutMs', async (kit) => {
  const queue = new Queue([1]);
  const polite = hire(kit, kit.template(), 'echo', { workers: 2, fetch: ({ signal }) => queue.dequeue(1, { signal }) });
  await until(() => polite.records.length === 1);
  await polite.made.finish();
  let isFetching = false;
  const deaf = hire(kit, kit.template(), 'echo', { workers: 1, fetch: () => new Promise(() => (isFetching = true)) });
  await until(() => isFetching);
  assert.deepEqual(await deaf.made.stop({ timeoutMs: 1 }), []);
});

testOnce('a log that fails during stop() is a warning, and the items still come back', async (kit) => {
  const { items, fetch, open } = gatedItems(kit, 2);
  const { made } = hire(kit, kit.template(), 'gated', {
    workers: 1,
    fetch,
    log: () => Promise.reject(new Error('full')),
  });
  await until(() => made.pending === 1);
  const stopped = made.stop();
  open();
  assert.deepEqual(await stopped, [items[1]]);
  await until(() => kit.warnings.includes('full'));
});
