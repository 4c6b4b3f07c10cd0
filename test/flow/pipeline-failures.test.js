import assert from 'node:assert/strict';
import { PassThrough, Readable } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { WarmforkError } from 'warmfork';
import { pipeline, Queue, StageError } from 'warmfork/flow';
import { counted, stage, stageTemplate } from '../helpers/flow.js';
import { rejection, testBoth, testOnce } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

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
