import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { range, rejection, testBoth, testEveryWire } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

/** Counts what is taken from it, and whether it was closed. */
function endless(itemAt = (number) => number) {
  const input = { taken: 0, isClosed: false };
  input[Symbol.iterator] = function* () {
    try {
      for (;;) yield itemAt(input.taken++);
    } finally {
      input.isClosed = true;
    }
  };
  return input;
}

const WAIT_FOR_ABORT = 'await sleep(1e6, 0, { signal: jobSignal() })';

testEveryWire('each item is one argument, and results keep their order', async (kit) => {
  const pool = kit.pool('list', { max: 2 });
  const items = [...range(200), [1, 2], undefined];
  assert.deepEqual(
    await pool.map(items).toArray(),
    items.map((item) => [item]),
  );
  assert.deepEqual(await pool.map(Readable.from(['a', 'b'])).toArray(), [['a'], ['b']]);
  assert.deepEqual(await pool.map(new Set()).toArray(), []);
});

testBoth('unordered, a result does not wait for a slow item before it', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const items = [`await waitUntil(${JSON.stringify(gate)}); return 'slow'`, 'return "quick"'];
  const results = kit.pool('exec', { async: true }).map(items, { ordered: false });
  assert.equal((await results.next()).value, 'quick');
  writeFileSync(gate, '');
  assert.deepEqual(await results.toArray(), ['slow']);
});

testBoth('endless input is taken only a window ahead, and is closed when the loop is left', async (kit) => {
  const pool = kit.pool('echo', { max: 2 });
  for (const [options, window] of [
    [{ window: 5 }, 5],
    [{ window: 1, ordered: false }, 1],
    [undefined, 16],
  ]) {
    const input = endless();
    let read = 0;
    for await (const _ of pool.map(input, options)) {
      if (++read % 100 === 0) await until(() => input.taken === read + window && pool.stats().running === 0);
      assert.ok(input.taken <= read + window);
      if (read === 300) break;
    }
    assert.ok(input.isClosed);
  }
});

testBoth('a result does not wait for an input that is slow, nor does leaving', async (kit) => {
  const input = new Readable({ objectMode: true, read() {} });
  input.push('only');
  for await (const result of kit.pool('echo').map(input)) {
    assert.equal(result, 'only');
    break;
  }
  input.push('late');
  await until(() => input.destroyed);
});

testBoth('a map waits for room in the queue instead of failing, and two can share a pool', async (kit) => {
  for (const limit of [{ maxQueue: 0 }, { maxQueue: 2 }, { maxQueueBytes: 1 }]) {
    const pool = kit.pool('echo', { max: 2, ...limit });
    const maps = [pool, pool.with({ key: 1 }), pool.with({ key: 1 })].map(({ map }) =>
      map(range(100), { window: 50 }).toArray(),
    );
    assert.deepEqual(await Promise.all(maps), [range(100), range(100), range(100)]);
  }
  const hopeless = kit.run(kit.template(), './nope.js', { maxQueue: 0 });
  assert.equal((await rejection(hopeless.map([1]).toArray())).code, 'ERR_WORKER_START');
});

testEveryWire('the first failure throws after the results before it, and cancels the rest', async (kit) => {
  const pool = kit.pool('exec', { max: 1, load: 4, async: true });
  for (const [ordered, expected] of [
    [true, ['slow']],
    [false, []],
  ]) {
    const first = ordered ? 'await sleep(30); return "slow"' : WAIT_FOR_ABORT;
    const input = endless((number) => [first, 'throw new RangeError()'][number] ?? WAIT_FOR_ABORT);
    const seen = [];
    await assert.rejects(async () => {
      for await (const result of pool.map(input, { ordered })) seen.push(result);
    }, RangeError);
    assert.deepEqual([seen, input.isClosed, pool.stats().queued, pool.stats().running], [expected, true, 0, 0]);
  }
  assert.equal(await pool.call('return workerId()'), 1);
});

testBoth('with `settle` every item gets a record, also one that crashes or cannot be sent', async (kit) => {
  const items = ['return 1', 'throw 2', 'process.exit()', Symbol.iterator, 'return 5'];
  const records = await kit.pool('exec').map(items, { settle: true }).toArray();
  assert.deepEqual(records[0], { index: 0, item: 'return 1', status: 'fulfilled', value: 1 });
  assert.deepEqual(records[1], { index: 1, item: 'throw 2', status: 'rejected', reason: 2 });
  assert.deepEqual(
    records.slice(2).map(({ value, reason }) => value ?? reason.code),
    ['ERR_WORKER_EXITED', 'ERR_SERIALIZE', 5],
  );
});

testBoth('a failing input, an abort and a closed pool each end a map, even with `settle`', async (kit) => {
  const pool = kit.pool('echo');
  const outcomeOf = async (results, onFirst) => {
    await results.next();
    onFirst?.();
    return rejection(results.toArray());
  };
  const breaking = endless((number) => (number < 3 ? number : assert.fail('no more')));
  assert.equal((await outcomeOf(pool.map(breaking, { settle: true }))).message, 'no more');
  for (const mapWith of [
    (signal) => pool.with({ signal }).map(endless(), { settle: true }),
    (signal) => pool.map(endless(), { settle: true, signal }),
  ]) {
    const controller = new AbortController();
    assert.equal((await outcomeOf(mapWith(controller.signal), () => controller.abort())).code, 'ABORT_ERR');
  }
  assert.equal((await outcomeOf(pool.map(endless(), { settle: true }), pool.close)).code, 'ERR_POOL_CLOSED');
});

testBoth('`map` is a stage of `pipeline`, and refuses what is not iterable', async (kit) => {
  const pool = kit.pool('echo');
  const collect = async (results) => results.toArray();
  assert.deepEqual(await pipeline(Readable.from(range(50)), pool.map, collect), range(50));
  for (const items of ['abc', 5, null, {}]) assert.throws(() => pool.map(items), { code: 'ERR_INVALID_OPTION' });
  assert.throws(() => pool.map([], { windw: 1 }), /Did you mean `window`/);
});

testBoth('two maps that both wait for room in the queue finish', async (kit) => {
  const pool = kit.pool('echo', { max: 1, load: 1, maxQueue: 0 });
  const results = await Promise.all([pool.map(range(50)).toArray(), pool.map(range(50)).toArray()]);
  assert.deepEqual(results, [range(50), range(50)]);
});
