import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { range, rejection, testBoth, testEveryWire } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

const library = (kit, options) => kit.run(kit.template(), './library.js', { max: 1, ...options });

async function readUntilFailure(values) {
  const seen = [];
  const reading = (async () => {
    for await (const value of values) seen.push(value);
  })();
  return [seen, await rejection(reading)];
}

testEveryWire('a stream gives the values of a generator, sync or async, under either backend', async (kit) => {
  for (const async of [false, true]) {
    const pool = library(kit, { async });
    const streams = [
      ['count', 1000],
      ['countSlowly', 40],
      ['count', 0],
    ].map(([name, end]) => pool.with({ name }).stream(end));
    assert.deepEqual(await Promise.all(streams.map((values) => values.toArray())), [range(1000), range(40), []]);
  }
});

testEveryWire('a generator runs only a little ahead, and leaving the loop runs its `finally`', async (kit) => {
  const pool = library(kit);
  for (const name of ['count', 'countSlowly']) {
    const log = kit.log();
    for await (const number of pool.with({ name }).stream(Infinity, log.path)) {
      if (number === 3) await new Promise((resolve) => setTimeout(resolve, 100));
      if (number === 3) break;
    }
    const [line] = await until(() => log.lines().length > 0 && log.lines());
    assert.ok(Number(line.split(' ').at(-1)) < 16, line);
  }
  assert.equal(await pool.api.add(1, 1), 2);
  const { workers, completed, failed } = pool.stats();
  assert.deepEqual([workers.map(({ id }) => id), completed, failed], [[1], 3, 0]);
});

testEveryWire('what came before a failure is delivered first, and is not repeated by `retries`', async (kit) => {
  const thenDo = library(kit, { retries: 2 }).with({ name: 'thenDo' });
  for (const [what, expected] of [
    ['throw', 'RangeError'],
    ['exit', 'ERR_WORKER_EXITED'],
    ['function', 'ERR_SERIALIZE'],
  ]) {
    const [seen, error] = await readUntilFailure(thenDo.stream(what));
    assert.deepEqual([seen, error.code ?? error.name], [[1, 2], expected]);
  }
  const [seen, { code }] = await readUntilFailure(thenDo.with({ timeoutMs: 300 }).stream('listen'));
  assert.deepEqual([seen, code], [[1, 2], 'ERR_JOB_TIMEOUT']);
});

testBoth('an abort ends a stream at once, unread values and all', async (kit) => {
  const controller = new AbortController();
  const values = library(kit).with({ name: 'count', signal: controller.signal }).stream(5);
  await values.next();
  controller.abort();
  assert.equal((await rejection(values.next())).code, 'ABORT_ERR');
});

testBoth('`return` ends a pending `next`, and a generator that does not stop loses its worker', async (kit) => {
  const pool = library(kit);
  for (const [what, workerId] of [
    ['listen', 1],
    ['ignore', 2],
  ]) {
    const values = pool.with({ name: 'thenDo', graceMs: what === 'listen' ? 5000 : 50 }).stream(what);
    const sleeping = once(pool, 'event');
    const [, , pending] = [await values.next(), await values.next(), values.next()];
    await sleeping;
    await values.return();
    assert.deepEqual(await pending, { done: true, value: undefined });
    await pool.api.add(1, 1);
    assert.equal(pool.stats().workers.at(-1).id, workerId);
  }
});

testBoth('a stream takes its arguments at the call, and runs nothing until it is read', async (kit) => {
  const pool = kit.pool('echo');
  const items = [1, 2];
  const [values, refused] = [pool.stream(items), pool.stream(() => {})];
  items.push(3);
  assert.equal(pool.stats().queued, 0);
  assert.deepEqual(await values.toArray(), [1, 2]);
  assert.equal((await rejection(refused.toArray())).code, 'ERR_SERIALIZE');
  assert.match((await rejection(pool.stream('text').toArray())).message, /must be a generator/);
});

testBoth('a stream feeds `pipeline`, and a failing destination stops its generator', async (kit) => {
  const log = kit.log();
  const full = new Writable({ objectMode: true, write: (number, _, done) => done(number === 50 && new Error('full')) });
  await assert.rejects(pipeline(library(kit).with({ name: 'count' }).stream(Infinity, log.path), full), /full/);
  await until(() => log.lines().length === 1);
});

testBoth('a stream that is left half read does not keep the program alive, and its `finally` runs', async (kit) => {
  const log = kit.log();
  const program = kit.program(`
    const values = run(jobs(), './library.js#count').stream(Infinity, ${JSON.stringify(log.path)});
    for (let count = 0; count < 43; count++) await values.next();`);
  assert.deepEqual([(await program.closed).code, log.lines().length], [0, 1]);
});

testBoth('`streams` streams any generator by name, and calling one says to stream it', async (kit) => {
  const pool = library(kit);
  assert.deepEqual(await pool.streams.count(3).toArray(), [0, 1, 2]);
  assert.deepEqual(await pool.with({ name: 'add' }).streams.countSlowly(2).toArray(), [0, 1]);
  await assert.rejects(pool.with({ signal: AbortSignal.abort() }).streams.count(1).toArray(), { code: 'ABORT_ERR' });
  await assert.rejects(pool.streams.nope().toArray(), { code: 'ERR_INVALID_OPTION', message: /named "nope"/ });
  for (const name of ['count', 'countSlowly'])
    await assert.rejects(pool.api[name](1), { code: 'ERR_SERIALIZE', message: /pool\.streams/ });
});
