import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { Queue } from 'warmfork/flow';
import { range, rejection } from '../helpers/harness.js';
import { seeded } from '../helpers/seeded.js';

const isPending = async (promise) => (await Promise.race([promise.then(() => false), turn(true)])) === true;

test('items leave in the order in which they came, one or many at a time', async () => {
  const queue = new Queue([1, 2]);
  await queue.enqueue(3, undefined, 5, 6);
  assert.deepEqual([queue.pending, await queue.dequeue(), await queue.dequeue(3)], [6, 1, [2, 3, undefined]]);
  assert.deepEqual(
    [queue.tryDequeue(), queue.tryDequeue(5), queue.tryDequeue(), queue.tryDequeue(1)],
    [5, [6], undefined, []],
  );
});

test('a reader waits for its full count, and holds up no reader that wants fewer', async () => {
  const queue = new Queue();
  const [three, one] = [queue.dequeue(3), queue.dequeue()];
  await queue.enqueue('a', 'b');
  assert.deepEqual([await one, await isPending(three)], ['a', true]);
  queue.insert(0, 'c', 'd');
  assert.deepEqual(await three, ['c', 'd', 'b']);
});

test('an index that is negative counts from the back, and one outside the queue finds only what overlaps', () => {
  const queue = new Queue(['a', 'b', 'c', 'd']);
  assert.deepEqual(
    [0, 1, -1, 4, -5].map((index) => queue.peek(index)),
    ['a', 'b', 'd', undefined, undefined],
  );
  queue.insert(-1, 'x');
  queue.insert(-99, 'first');
  queue.insert(99, 'last');
  assert.deepEqual([queue.extract(-10, 3), queue.extract(-10, 4), queue.extract(9)], [[], ['first'], undefined]);
  assert.deepEqual(
    [queue.extract(-3), queue.extract(1, 2), queue.extract(0, Infinity)],
    ['x', ['b', 'c'], ['a', 'd', 'last']],
  );
});

test('insert, extract and peek agree with an array', () => {
  const step = fc.tuple(
    fc.constantFrom('insert', 'extract', 'enqueue'),
    fc.integer({ min: -12, max: 12 }),
    fc.integer({ min: 1, max: 6 }),
  );
  const agrees = (steps) => {
    const [queue, model] = [new Queue(), []];
    let next = 0;
    for (const [what, index, count] of steps) {
      const items = range(count).map(() => (++next % 7 ? next : undefined));
      const from = index < 0 ? model.length + index : index;
      if (what === 'enqueue') assert.ok(queue.tryEnqueue(...items) && model.push(...items));
      if (what === 'insert') queue.insert(index, ...items);
      if (what === 'insert') model.splice(index, 0, ...items);
      if (what === 'extract')
        assert.deepEqual(queue.extract(index, count), model.splice(Math.max(0, from), count + Math.min(0, from)));
      assert.deepEqual(
        range(queue.pending).map((at) => queue.peek(at)),
        model,
      );
    }
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 40, size: 'max' }), agrees), seeded(1000));
});

test('a full queue holds its writers up, in order, and never exceeds its limit', async () => {
  const queue = new Queue({ limit: 2 });
  const [first, second] = [queue.enqueue(1, 2, 3), queue.enqueue(4)];
  assert.deepEqual([queue.pending, queue.tryEnqueue(9), await isPending(first)], [2, false, true]);
  assert.equal(queue.tryDequeue(), 1);
  assert.deepEqual([queue.pending, await isPending(first), await isPending(second)], [2, false, true]);
  queue.end();
  assert.deepEqual(await queue[Symbol.asyncIterator]().toArray(), [2, 3, 4]);
  await second;
});

test('a reader that wants more than the limit is served by a writer that waits after each item', async () => {
  const queue = new Queue({ limit: 1 });
  const lot = queue.dequeue(5);
  for (const n of range(5)) await queue.enqueue(n);
  assert.deepEqual(await lot, range(5));
});

test('the end releases every reader, and refuses writers', async () => {
  const queue = new Queue(['left']);
  const many = queue.dequeue(2);
  queue.end();
  assert.deepEqual(
    [await many, await queue.dequeue(), await queue.dequeue(2), queue.ended],
    [['left'], undefined, [], true],
  );
  assert.equal((await rejection(queue.enqueue(1))).code, 'ERR_QUEUE_ENDED');
  assert.throws(() => queue.insert(0, 1), { code: 'ERR_QUEUE_ENDED' });
});

test('a wait that is aborted or left takes no item', async () => {
  const queue = new Queue();
  const controller = new AbortController();
  const iterator = queue[Symbol.asyncIterator]();
  const [aborted, left] = [rejection(queue.dequeue({ signal: controller.signal })), iterator.next()];
  controller.abort('why');
  const returned = iterator.return();
  await queue.enqueue('kept');
  const { name, cause } = await aborted;
  assert.deepEqual(
    [name, cause, (await left).done, (await returned).done, queue.peek()],
    ['AbortError', 'why', true, true, 'kept'],
  );
});

test('a wrong count, index or option is refused', async () => {
  const queue = new Queue([1]);
  const invalid = { code: 'ERR_INVALID_OPTION' };
  for (const count of [0, 1.5, '2', NaN]) await assert.rejects(queue.dequeue(count), invalid);
  assert.throws(() => queue.peek('0'), invalid);
  assert.throws(() => queue.extract(0, 0), invalid);
  assert.throws(() => new Queue({ limt: 1 }), /Did you mean `limit`/);
  assert.throws(() => new Queue(5), invalid);
  assert.equal(queue.pending, 1);
});
