import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { WarmforkError } from 'warmfork';
import { pipeline, Queue, StageError } from 'warmfork/flow';
import { ascending, counted, stage, stageTemplate } from '../helpers/flow.js';
import { range, rejection, testBoth, testEveryWire, testForked, testOnce } from '../helpers/harness.js';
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
  assert.deepEqual(ascending(await total.run([1, 2, 3, 4, 5]).toArray()), [3, 5, 7]);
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

testBoth('a failing item names its stage and position, and stops every worker', async (kit) => {
  const { warm, workers } = await stageTemplate(kit);
  const input = counted();
  const error = await rejection(
    pipeline(warm)
      .filter((n) => n >= 10)
      .map(stage('picky'))
      .map(stage('echo'))
      .run(input)
      .drain(),
  );
  assert.ok(error instanceof StageError && error instanceof WarmforkError && error.cause instanceof RangeError);
  const { code, stage: name, position, inputIndex, item, message } = error;
  assert.deepEqual([code, name, position, inputIndex, item], ['ERR_STAGE_FAILED', 'picky', 3, 13, 13]);
  assert.equal(message, 'Stage "picky" failed at position 3 (input index 13): unlucky');
  assert.deepEqual([input.isClosed, workers()], [true, []]);
});

testBoth('with onError, an item that throws, crashes, hangs or cannot cross is reported and skipped', async (kit) => {
  const failures = [];
  const onError = ({ position, cause }) => (failures[position] = cause.code);
  const picky = pipeline(kit.template(), { onError }).map(stage('picky'), { timeoutMs: 1000, graceMs: 0 });
  assert.deepEqual(await picky.run([13, 'die', 'hang', () => {}, 1, 2]).toArray(), [1, 2]);
  assert.deepEqual(failures, ['E_13', 'ERR_WORKER_EXITED', 'ERR_JOB_TIMEOUT', 'ERR_SERIALIZE']);
  assert.equal((await rejection(picky.map(stage('fail'), { onError: 'stop' }).run([1]).drain())).stage, 'fail');
  const rethrown = picky.run([13], { onError: ({ cause }) => Promise.reject(cause) });
  assert.equal((await rejection(rethrown.drain())).code, 'E_13');
});

testBoth('a stage that cannot start stops the run, even one that skips failures', async (kit) => {
  const skipping = pipeline(kit.template(), { onError() {} });
  const failInit = () => Promise.reject(new Error('on purpose'));
  const chains = [
    [skipping.map(stage('missing')), /"missing" failed to start.*no function named/],
    [skipping.flatMap(stage('twice'), { init: stage('fail') }), /failed to start.*on purpose/],
    [skipping.map(String, { init: failInit }), /"String" failed to start: on purpose/],
  ];
  for (const [chain, pattern] of chains) assert.match((await rejection(chain.run(counted()).drain())).message, pattern);
});

testBoth('an item whose own pool cannot start is skipped like any other failing item', async (kit) => {
  const codes = [];
  const run = pipeline(kit.template(), { onError: ({ cause }) => codes.push(cause.code) })
    .map(stage('callMissingModule'))
    .run([1, 2]);
  await run.drain();
  assert.deepEqual(codes, ['ERR_WORKER_START', 'ERR_WORKER_START']);
});

testBoth('a result of done that is lost to a crash or an error is a failure of its own', async (kit) => {
  const messages = [];
  const hooks = { init: stage('reset'), done: stage('result') };
  const onError = ({ message }) => messages.push(message);
  const run = pipeline(kit.template())
    .forEach(stage('add'), { ...hooks, onError })
    .run([1, 'die', 2]);
  await run.drain();
  assert.deepEqual([run.doneResults, messages.length], [{ add: [2] }, 2]);
  assert.match(messages[1], /failed to give its `done` result: .*SIGKILL/);
  const failing = pipeline(kit.template()).map(stage('echo'), { done: stage('fail') });
  assert.match((await rejection(failing.run([1]).drain())).message, /`done` result: .*on purpose/);
});

testBoth('an abort stops a worker that is stuck, a function in the parent and the input', async (kit) => {
  const { warm, workers } = await stageTemplate(kit);
  const [controller, input] = [new AbortController(), new PassThrough({ objectMode: true })];
  let seen;
  const chain = pipeline(warm)
    .map((item, { signal }) => ((seen = signal), item))
    .map(stage('picky'));
  const failure = rejection(chain.run(input, { signal: controller.signal }).toArray());
  input.write('hang');
  await until(() => workers().length === 1);
  controller.abort('enough');
  const { name, cause } = await failure;
  assert.deepEqual([name, cause, seen.aborted, input.destroyed, workers()], ['AbortError', 'enough', true, true, []]);
  assert.equal((await rejection(chain.run([1], { signal: controller.signal }).drain())).code, 'ABORT_ERR');
});

testOnce(
  'a failing input fails the run with its own error, and a run that is left takes no more from a Queue',
  async (kit) => {
    const echo = pipeline(kit.template()).map(stage('echo'));
    const broken = Readable.from([1]).map(() => Promise.reject(new URIError('unreadable')));
    assert.ok((await rejection(echo.run(broken).drain())) instanceof URIError);
    const queue = new Queue([1]);
    for await (const _ of echo.run(queue)) break;
    await queue.enqueue(2);
    await turn();
    assert.equal(queue.pending, 1);
  },
);

testOnce('a mistake in a stage is refused when the stage is added', (kit) => {
  const empty = pipeline(kit.template());
  const mistakes = [
    [() => pipeline('./stages.js'), /takes a template first/],
    [() => pipeline(kit.template(), { paralel: 2 }), /Did you mean `parallel`/],
    [() => empty.map(5), /needs a function to run in the parent, or/],
    [() => empty.batch(String), /needs a `size`/],
    [() => empty.map(String, { size: 2 }), /no option `size`/],
    [() => empty.map(String, { timeoutMs: 2 }), /runs in the parent, where `timeoutMs` means nothing/],
    [() => empty.map(stage('echo'), { init() {} }), /its `init` must be a target/],
    [() => empty.map(String, { done() {}, final() {} }), /both `done` and `final`/],
    [() => empty.map(String).map(Number, { name: 'String' }), /is taken/],
    [() => empty.run('text'), /takes an array/],
  ];
  for (const [mistake, message] of mistakes) assert.throws(mistake, { code: 'ERR_INVALID_OPTION', message });
});

testOnce('stages in the parent leave the event loop its turns, so that an abort arrives', async (kit) => {
  const none = pipeline(kit.template())
    .flatMap((endless) => endless)
    .filter(() => false);
  for (const run of [
    (signal) => none.run([counted()], { signal }),
    (signal) => pipeline(kit.template()).forEach(String).run(counted(), { signal }),
  ]) {
    assert.equal((await rejection(run(AbortSignal.timeout(20)).drain())).code, 'ABORT_ERR');
  }
});

testOnce('an input is closed before the loop ends, also one that takes a moment or is waiting', async (kit) => {
  const closed = [];
  async function* slowToClose() {
    try {
      for (;;) yield 1;
    } finally {
      closed.push(await turn('generator'));
    }
  }
  const web = new ReadableStream({ start: (source) => source.enqueue(1), cancel: () => void closed.push('web') });
  for (const [index, input] of [slowToClose(), web].entries()) {
    for await (const _ of pipeline(kit.template()).map(String).run(input)) break;
    assert.equal(closed.length, index + 1);
  }
});

testOnce("a batch waits for an earlier stage's final results, so that only the last is short", async (kit) => {
  const chain = pipeline(kit.template())
    .map(String, { final: () => ['x', 'y'] })
    .batch((items) => items.join(''), { size: 2 });
  assert.deepEqual(await chain.run([1, 2, 3]).toArray(), ['12', '3x', 'y']);
});
