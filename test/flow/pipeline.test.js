import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { pipeline, Queue } from 'warmfork/flow';
import { ascending, counted, stage, stageTemplate } from '../helpers/flow.js';
import { range, testBoth, testEveryWire, testForked, testOnce } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { seeded } from '../helpers/seeded.js';

testEveryWire('each kind of stage gives what the same chain gives in one process, in order', async (kit) => {
  const chain = pipeline(kit.template().require('./stages.js'), { parallel: 2 })
    .map(stage('unevenly'))
    .filter(stage('isEven'))
    .map((n) => n + 1)
    .flatMap(stage('twice'), { parallel: 1 })
    .batch(stage('sum'), { size: 4, parallel: 1 });
  const expected = [...range(12).map((n) => 16 * n + 8), 98];
  assert.deepEqual(await chain.run(range(50)).toArray(), expected);
});

testOnce('functions in the parent can be any stage, and a pipeline can be run again or branched', async (kit) => {
  const base = pipeline(kit.template())
    .flatMap(async function* (n) {
      yield* [n, -n];
    })
    .filter(async (n) => n !== 2);
  const batches = base.batch((items) => [items], { size: 2 });
  assert.deepEqual(await batches.run([1, 2]).toArray(), [[1, -1], [-2]]);
  assert.deepEqual(await base.run([3]).toArray(), [3, -3]);
  assert.deepEqual(
    await base
      .batch(() => {}, { size: 1 })
      .run([3])
      .toArray(),
    [],
  );
  assert.deepEqual(
    await base
      .batch((items) => items.length, { size: 9 })
      .run([3])
      .toArray(),
    [2],
  );
  assert.deepEqual(await pipeline(kit.template()).run([undefined, null]).toArray(), [undefined, null]);
});

testOnce('the input can be any iterable, a stream or a Queue', async (kit) => {
  const doubled = pipeline(kit.template()).map(stage('double'));
  const queue = new Queue([1]);
  const inputs = [
    new Set([1, 2]),
    [1, Promise.resolve(2)],
    Readable.from([1, 2]),
    Readable.toWeb(Readable.from([1, 2])),
    queue,
  ];
  const results = inputs.map((input) => doubled.run(input).toArray());
  await queue.enqueue(2);
  queue.end();
  assert.deepEqual(
    await Promise.all(results),
    inputs.map(() => [2, 4]),
  );
  assert.equal(await doubled.run([]).drain(), undefined);
});

testBoth('with ordered: false a slow item holds up no other', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const run = pipeline(kit.template())
    .map(stage('gated'), { parallel: 2 })
    .run([{ gate, value: 'slow' }, { value: 'fast' }], { ordered: false });
  assert.equal((await run.next()).value, 'fast');
  writeFileSync(gate, '');
  assert.deepEqual(await run.toArray(), ['slow']);
});

testEveryWire(
  'init and done run in each worker, cascade from the pipeline, and done is collected by stage',
  async (kit) => {
    const ended = [];
    const run = pipeline(kit.template(), { init: stage('reset'), done: stage('result'), parallel: 2 })
      .filter(stage('add'), { onEnd: (results) => ended.push(['add', results.length]) })
      .map(stage('double'), { name: 'doubling', parallel: 1, onEnd: async () => ended.push(['doubling']) })
      .map((n) => n, { name: 'local', done: () => 'mine' })
      .run(range(12));
    await run.drain();
    const { add, ...others } = run.doneResults;
    assert.deepEqual([add.reduce((a, b) => a + b), others], [66, { doubling: [0], local: ['mine'] }]);
    assert.deepEqual(ended, [['add', add.length], ['doubling']]);
  },
);

testBoth('a worker that is recycled still gives its result, and a reducer without items gives one', async (kit) => {
  const total = pipeline(kit.template()).forEach(stage('add'), {
    init: stage('reset'),
    final: stage('result'),
    maxJobs: 2,
  });
  // Each item is one digit of the sums. A worker may get fewer than two, since a job behind a slow one is taken back.
  const sums = await total.run([1, 10, 100, 1000, 10_000]).toArray();
  assert.equal(
    sums.reduce((a, b) => a + b),
    11_111,
  );
  for (const sum of sums) assert.match(String(sum), /^11?0*$|^0$/);
  assert.deepEqual(await total.run([]).toArray(), [0]);
});

testBoth('maxWorkers caps all stages together, and is refused below one for each', async (kit) => {
  const pids = new Set();
  const note = (pid) => pids.add(pid).size;
  const capped = pipeline(kit.template(), { parallel: 4, maxWorkers: 3 });
  await capped.map(stage('pid')).map(note).map(stage('pid')).map(note).run(range(3000)).drain();
  assert.ok(pids.size >= 2 && pids.size <= 3, `${pids.size} workers`);
  const three = capped.map(stage('pid')).map(stage('pid')).map(stage('pid'));
  assert.throws(() => three.map(stage('pid')), /`maxWorkers` \(3\) is below the 4 stages/);
  assert.throws(() => three.run([], { maxWorkers: 2 }), { code: 'ERR_INVALID_OPTION' });
});

testOnce('parallel limits the unfinished calls of a function in the parent', async (kit) => {
  let [now, most] = [0, 0];
  const slow = async () => {
    most = Math.max(most, ++now);
    await turn();
    now--;
  };
  await pipeline(kit.template()).map(slow, { parallel: 3 }).run(range(30)).drain();
  assert.equal(most, 3);
});

testBoth(
  'a reader that stops reading holds up the input, and leaving closes it and stops every worker',
  async (kit) => {
    const { warm, workers } = await stageTemplate(kit);
    const input = counted();
    const run = pipeline(warm, { window: 2 })
      .map(stage('double'))
      .filter(() => true)
      .map(stage('echo'))
      .run(input);
    await until(() => input.pulled > 20);
    for await (const value of run) {
      // The outlet's 16, and for each stage its window and the one that waits.
      assert.ok(input.pulled - value / 2 <= 16 + 1 + 3 * 3, `${input.pulled} pulled at ${value / 2}`);
      if (value === 400) break;
      await turn();
    }
    assert.deepEqual([input.isClosed, workers()], [true, []]);
  },
);

testBoth('an endless generator is held up by its reader', async (kit) => {
  const log = kit.log();
  for await (const n of pipeline(kit.template()).flatMap(stage('endless')).run([log.path])) {
    if (n === 0) await until(() => log.lines().length > 256);
    assert.ok(log.lines().length - n < 256 + 2 * 16 + 8, `${log.lines().length} at ${n}`);
    if (n === 600) break;
  }
});

testForked('no choice of bounds deadlocks, or changes the results', async (kit) => {
  const warm = kit.template().require('./stages.js');
  const small = fc.integer({ min: 1, max: 3 });
  const bounds = fc.record({ parallel: small, window: small, ordered: fc.boolean() });
  const holds = async (a, b, c, size, limit, maxWorkers) => {
    const input = new Queue({ limit });
    const run = pipeline(warm, { maxWorkers: maxWorkers + 1 })
      .flatMap(stage('upTo'), a)
      .batch((items) => items, { ...b, size: 7 * size })
      .map(stage('double'), c)
      .run(input);
    const [results] = await Promise.all([run.toArray(), input.enqueue(400, 0, 3, 300).then(() => input.end())]);
    const expected = [400, 3, 300].flatMap(range).map((n) => 2 * n);
    if (a.ordered && b.ordered && c.ordered) assert.deepEqual(results, expected);
    else assert.deepEqual(ascending(results), ascending(expected));
  };
  await fc.assert(fc.asyncProperty(bounds, bounds, bounds, small, small, small, holds), seeded(20));
});

testOnce('a batch that is not full goes after waitMs', async (kit) => {
  const [warm, input, batches] = [kit.template(), new Queue([1, 2]), []];
  kit.t.mock.timers.enable({ apis: ['setTimeout'] });
  const run = pipeline(warm)
    .batch((items) => void batches.push(items), { size: 5, waitMs: 1000 })
    .run(input);
  const after = async (ms) => (await turn(), kit.t.mock.timers.tick(ms), await turn(), batches.length);
  assert.deepEqual([await after(999), await after(1)], [0, 1]);
  kit.t.mock.timers.reset();
  await input.enqueue(3);
  input.end();
  await run.drain();
  assert.deepEqual(batches, [[1, 2], [3]]);
});

testOnce("a batch waits for an earlier stage's final results, so that only the last is short", async (kit) => {
  const chain = pipeline(kit.template())
    .map(String, { final: () => ['x', 'y'] })
    .batch((items) => items.join(''), { size: 2 });
  assert.deepEqual(await chain.run([1, 2, 3]).toArray(), ['12', '3x', 'y']);
});
