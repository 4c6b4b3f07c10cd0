// Where two features meet. test/model searches for more such cases in virtual time.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'warmfork/flow';
import { range, rejection, testEveryLauncher, testEveryWire } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

const TAKE_TURN = 'spin(args[0]); return (globalThis.turns = (globalThis.turns ?? 0) + 1)';
const slowEvery = (count) => (n) => (n % count === count - 1 ? 25 : 0);

function assertRising(numbers) {
  assert.deepEqual(
    numbers,
    numbers.toSorted((a, b) => a - b),
  );
}

testEveryWire("a key's jobs start in order when `load: 'auto'` takes jobs back", async (kit) => {
  const pool = kit.pool('exec', { load: 'auto', max: 2, idle: 2 });
  await pool.ready();
  const turns = await Promise.all(range(2400).map((n) => pool.with({ key: n % 2 }).call(TAKE_TURN, slowEvery(301)(n))));
  for (const key of [0, 1]) assertRising(turns.filter((_, n) => n % 2 === key));
});

testEveryWire('with `async`, they do so when other jobs in their worker time out', async (kit) => {
  const pool = kit.pool('exec', { async: true, load: 8, max: 1 }).with({ key: 'only' });
  const turns = range(60).map((n) => {
    if (n % 15 === 0)
      pool
        .with({ timeoutMs: 5 })
        .call('spin(40); await sleep(1)')
        .catch(() => {});
    return pool.call(TAKE_TURN, 0);
  });
  assertRising(await Promise.all(turns));
});

testEveryLauncher('a pipeline stage with one worker gets its items in order', async (kit) => {
  const step = `let turns = 0; globalThis.stage = (ms) => { for (const end = Date.now() + ms; Date.now() < end; ); return turns++; }`;
  const stages = pipeline(kit.template().eval(step)).map({ global: 'stage' }, { parallel: 1 });
  assert.deepEqual(await stages.run(range(1500).map(slowEvery(200))).toArray(), range(1500));
});

const library = (kit, options) => kit.run(kit.template(), './library.js', options);

testEveryWire("a stream's reader can call and map on the same pool", async (kit) => {
  const pool = library(kit);
  const rows = () => pool.with({ name: 'count' }).stream(40);
  const sums = [];
  for await (const row of rows()) sums.push(await pool.api.add(row, 1));
  assert.deepEqual(sums, range(41).slice(1));
  assert.equal((await pool.with({ name: 'add' }).map(rows()).toArray()).length, 40);
  assert.deepEqual(kit.warnings, []);
});

testEveryLauncher(
  'an exposed function can wait for a job of the same pool, also one that was sent first',
  async (kit) => {
    const expose = { nested: () => pool.call('return "nested"'), earlier: () => earlier };
    const pool = kit.pool('exec', { expose });
    assert.equal(await pool.call('return parent.nested()'), 'nested');
    pool.resize({ max: 1 });
    const asking = pool.call('return parent.earlier()');
    const earlier = pool.call('return "behind"');
    pool.resize({ max: 2 });
    assert.equal(await asking, 'behind');
  },
);

testEveryLauncher('where no worker can ever take the call, a warning names the stream and the cure', async (kit) => {
  const cases = [
    [{ max: 1 }, {}, /every worker \(`max` is 1\) is held by a stream .*library\.js#count.*deadlock\. Raise `max`/],
    [{}, { key: 1 }, /worker 1, which their `key`.*library\.js#count.*deadlock/],
  ];
  for (const [options, placement, pattern] of cases) {
    const caller = library(kit, options).with(placement);
    const rows = caller.with({ name: 'count' }).stream(100);
    await rows.next();
    const waiting = caller.api.add(1, 2);
    assert.match(await until(() => kit.warnings.pop()), pattern);
    await rows.return();
    assert.equal(await waiting, 3);
  }
});

testEveryLauncher(
  'with `async`, jobs behind a long synchronous one neither kill it by an abort nor time out',
  async (kit) => {
    const pool = kit.pool('exec', { async: true, max: 1, load: 3, graceMs: 0 });
    const log = kit.log();
    // Longer than a worker with running jobs is allowed to be silent.
    const long = pool.call('note(args[0], "long"); spin(2500); return "whole"', log.path);
    await until(() => log.lines().length > 0);
    const controller = new AbortController();
    const aborted = rejection(pool.with({ signal: controller.signal }).call('note(args[0], "aborted")', log.path));
    const timed = pool.with({ timeoutMs: 400 }).call('return "in time"');
    controller.abort();
    assert.deepEqual([(await aborted).code, await long, await timed], ['ABORT_ERR', 'whole', 'in time']);
    assert.deepEqual(log.lines(), ['long']);
  },
);

testEveryWire('a busy parent does not make a job with a large argument or result time out', async (kit) => {
  const pool = kit.pool('exec', { max: 1, idle: 1 });
  await pool.call('');
  const timed = pool.with({ timeoutMs: 800 });
  const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
  const sent = timed.call('return args[0].length', Buffer.alloc(9e6));
  block();
  assert.equal(await sent, 9e6);
  assert.equal((await timed.with({ onEvent: block }).call('emit(); return Buffer.alloc(9e6)')).length, 9e6);
});

testEveryWire(
  "a flood of events arrives whole and in order, a few for each turn of the parent's event loop",
  async (kit) => {
    const pool = kit.pool('exec', { max: 1 });
    let [expected, inTurn, mostInTurn] = [0, 0, 0];
    const onEvent = (number) => {
      assert.equal(number, expected++);
      if (inTurn++ === 0) setImmediate(() => (inTurn = 0));
      mostInTurn = Math.max(mostInTurn, inTurn);
    };
    const flood = 'for (let n = 0; n < 20_000; n++) emit(n);';
    await pool.with({ onEvent }).call(flood);
    assert.equal(expected, 20_000);
    expected = 0;
    assert.equal((await rejection(pool.with({ onEvent }).call(`${flood} process.exit(3)`))).exitCode, 3);
    assert.equal(expected, 20_000);
    assert.ok(mostInTurn <= 256, `${mostInTurn} events in one turn`);
  },
);

testEveryLauncher("a job's error has the worker's stack and then the parent's awaiting callers", async (kit) => {
  const pool = kit.pool('exec', { max: 1 });
  const fail = '(function inWorker() { throw new Error("failed"); })()';
  const ways = [
    () => pool.call(fail),
    () => pool.api.exec(fail),
    () => pool.broadcast(fail),
    () => pool.map([fail]).toArray(),
    () => pool.stream(fail).next(),
  ];
  for (const way of ways) {
    const inner = async () => [await way()];
    const outer = async () => [await inner()];
    assert.match(
      (await rejection(outer())).stack,
      /at inWorker [^]*\n {4}at async inner .*\n {4}at async outer /,
      String(way),
    );
  }
  const impatient = async () => [await pool.with({ timeoutMs: 1, graceMs: 0 }).call('await sleep(1e6)')];
  assert.match((await rejection(impatient())).stack, /did not finish[^]*at async impatient/);
});

testEveryLauncher('an error that an ended job left behind is not blamed on the job that is running', async (kit) => {
  const pool = kit.pool('exec', { max: 1 }, { stdio: 'pipe' }).on('stderr', () => {});
  const gate = join(kit.folder(), 'gate');
  const stray = 'waitUntil(args[0]).then(() => { throw new Error("stray"); });';
  const isExact = Number.parseInt(process.versions.node) >= 24;
  await pool.call(stray, gate);
  const innocent = await rejection(
    pool.with({ onEvent: () => writeFileSync(gate, '') }).call('emit(); await sleep(1e6)'),
  );
  assert.deepEqual([innocent.reason, innocent.cause.message], ['uncaught', 'stray']);
  assert.match(
    innocent.message,
    isExact ? /an earlier job had left behind, and not from this job/ : /earlier job .* may have/,
  );
  // Before Node 24 that is known only of a worker's first job.
  if (isExact) await pool.call('');
  assert.doesNotMatch((await rejection(pool.call(`${stray} await sleep(1e6)`, gate))).message, /earlier/);
});
