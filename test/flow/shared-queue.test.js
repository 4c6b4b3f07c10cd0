import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { callerSignal } from 'warmfork';
import { Queue } from 'warmfork/flow';
import { range, rejection, testBoth, testEveryWire } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

function sharing(kit, queue, options) {
  const pool = kit.pool('exec', { load: 1, start: 0, expose: queue.share('q'), ...options });
  const call = (code, jobOptions, ...args) =>
    pool.with(jobOptions).call(`const q = sharedQueue('q'); ${code}`, ...args);
  /** Resolves once the parent has the worker's request, since its event comes behind that. */
  const startWaiting = (then, jobOptions, ...args) =>
    new Promise((resolve) => {
      const onEvent = (pid) => resolve({ pid, result });
      const result = call(`const item = q.dequeue(); emit(process.pid); ${then}`, { ...jobOptions, onEvent }, ...args);
      result.catch(() => {});
    });
  return { call, startWaiting };
}

testEveryWire('workers share out the items of a queue, each once, and feed another', async (kit) => {
  const [jobs, results] = [new Queue({ limit: 2 }), new Queue()];
  const { call } = sharing(kit, jobs, { expose: { ...jobs.share('q'), ...results.share('results') } });
  const consumers = range(3).map(() => call(`for await (const n of q) await sharedQueue('results').enqueue(n * n)`));
  for (const n of range(100)) await jobs.enqueue(n);
  jobs.end();
  await Promise.all(consumers);
  assert.deepEqual(
    results.tryDequeue(Infinity).toSorted((a, b) => a - b),
    range(100).map((n) => n * n),
  );
});

testBoth('a worker has every member of the queue', async (kit) => {
  const queue = new Queue([1, 2, 3, 4], { limit: 6 });
  const seen = await sharing(kit, queue).call(
    bodyOf(async ({ q }) => {
      await q.insert(-1, 'x');
      const seen = [await q.pending, await q.peek(-2), await q.tryEnqueue(5, 6), await q.tryEnqueue(5)];
      seen.push(await q.extract(-2, 1), await q.tryDequeue(), await q.dequeue(2), await q.tryDequeue(1));
      await q.end();
      return [...seen, await q.dequeue(3), await q.dequeue(), await q.enqueue(1).catch((error) => error.code)];
    }),
  );
  assert.deepEqual(seen, [5, 'x', false, true, [4], 1, [2, 3], ['x'], [5], undefined, 'ERR_QUEUE_ENDED']);
});

testEveryWire('an item is not lost to a worker that died while waiting for it', async (kit) => {
  const queue = new Queue();
  const { pid, result } = await sharing(kit, queue).startWaiting('return await item');
  process.kill(pid, 'SIGKILL');
  // Before the parent can know.
  await queue.enqueue('a', 'b');
  assert.equal(queue.pending, 1);
  assert.equal((await rejection(result)).code, 'ERR_WORKER_EXITED');
  assert.deepEqual(await queue.dequeue(2), ['a', 'b']);
});

testBoth('a reader is not told that the queue is over while an item may come back', async (kit) => {
  const queue = new Queue();
  const { pid } = await sharing(kit, queue).startWaiting('spin()');
  await queue.enqueue('lent');
  queue.end();
  const reader = queue.dequeue();
  process.kill(pid, 'SIGKILL');
  assert.deepEqual([await reader, await queue.dequeue()], ['lent', undefined]);
});

testBoth('an item that has arrived stays taken, also if its worker then dies', async (kit) => {
  const queue = new Queue(['a', 'b']);
  await rejection(sharing(kit, queue).call(`await q.dequeue(); process.kill(process.pid, 'SIGKILL')`));
  queue.end();
  assert.deepEqual(await queue.dequeue(2), ['b']);
});

testBoth('an aborted job stops waiting, and gives back an item that was on its way', async (kit) => {
  const [queue, controller, gate] = [new Queue(), new AbortController(), join(kit.folder(), 'gate')];
  const { startWaiting, call } = sharing(kit, queue, { max: 1 });
  await startWaiting('blockUntil(args[0]); await item', { signal: controller.signal }, gate);
  controller.abort();
  await queue.enqueue('late');
  writeFileSync(gate, '');
  assert.equal(await call('return await q.dequeue()'), 'late');
});

testBoth('an item that cannot cross fails that dequeue, and stays in the queue', async (kit) => {
  const queue = new Queue([1, () => {}]);
  assert.equal((await rejection(sharing(kit, queue).call('await q.dequeue(2)'))).code, 'ERR_SERIALIZE');
  await until(() => queue.pending === 2);
  assert.equal(queue.peek(), 1);
});

testBoth('a queue that was not shared, or is sent as a value, is refused', async (kit) => {
  const { call } = sharing(kit, new Queue());
  assert.match((await rejection(call(`await sharedQueue('other').dequeue()`))).message, /queue:other.*queue:q/);
  assert.match((await rejection(call('', {}, new Queue()))).message, /args\[1] is a Queue/);
  assert.throws(callerSignal, { code: 'ERR_INVALID_OPTION' });
});
