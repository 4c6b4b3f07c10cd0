import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import fc from 'fast-check';
import { anyError, anyValue } from '../helpers/arbitraries.js';
import { range, rejection, testEveryLauncher, testEveryWire, testOnce } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { seeded } from '../helpers/seeded.js';
import { assertSameError, picture } from '../helpers/values.js';

testEveryWire('any value, and any error, crosses to a worker and back whole', async (kit) => {
  const pool = kit.pool('exec');
  const check = async (value, error) => {
    assert.equal(picture(await pool.call('return args[0]', value)), picture(structuredClone(value)));
    // With a callback, since a promise's error also gets the awaiting callers in its stack.
    assertSameError(await new Promise((resolve) => pool('throw args[0]', error, resolve)), error);
  };
  await fc.assert(fc.asyncProperty(anyValue, anyError, check), seeded(200));
});

testEveryWire('a value that cannot cross rejects that job alone, in either direction', async (kit) => {
  const pool = kit.pool('exec', { max: 1, load: 10 });
  const culprits = { '() => {}': () => {}, 'Symbol()': Symbol('s'), 'Promise.resolve()': Promise.resolve() };
  for (const [code, culprit] of Object.entries(culprits)) {
    const calls = [pool.call('', { culprit }), pool.call(`return { culprit: ${code} }`), pool.call(`emit(1, ${code})`)];
    const [big, ...errors] = await Promise.all([pool.call('return args[0] * 2n', 2n ** 80n), ...calls.map(rejection)]);
    assert.equal(big, 2n ** 81n);
    const expected = ['args[1].culprit', 'result.culprit', 'event[1]'].map((path) => ['ERR_SERIALIZE', path]);
    assert.deepEqual(
      errors.map((error) => [error.code, error.path]),
      expected,
    );
  }
  assert.deepEqual(
    pool.stats().workers.map(({ id }) => id),
    [1],
  );
});

testEveryWire('whatever a job throws arrives as thrown', async (kit) => {
  const pool = kit.pool('exec');
  const thrown = (code) => rejection(pool.call(`await null; throw ${code}`));
  const aggregate = await thrown('new AggregateError([new TypeError("inner"), 2], "outer")');
  assert.deepEqual(
    [aggregate.constructor, aggregate.message, aggregate.errors[0].constructor],
    [AggregateError, 'outer', TypeError],
  );
  assert.deepEqual(await Promise.all(['"text"', 'undefined', 'null', '{ a: 1 }'].map(thrown)), [
    'text',
    undefined,
    null,
    { a: 1 },
  ]);
});

testEveryWire(
  '`maxMessageBytes` refuses arguments, results, events and errors, and the worker lives on',
  async (kit) => {
    const pool = kit.pool('exec', { maxMessageBytes: 10_000 });
    const big = 'Buffer.alloc(10_000)';
    const calls = [['', Buffer.alloc(10_000)], [`return ${big}`], [`emit(${big})`], [`throw ${big}`]];
    for (const args of calls)
      await assert.rejects(pool.call(...args), { code: 'ERR_MESSAGE_TOO_LARGE', message: /maxMessageBytes/ });
    assert.deepEqual(await pool.call('return [workerId(), args[0].length]', Buffer.alloc(9900)), [1, 9900]);
  },
);

testEveryWire('`maxQueue` and `maxQueueBytes` count only jobs not yet sent', async (kit) => {
  for (const [limit, fitting] of [
    [{ maxQueue: 0 }, 2],
    [{ maxQueue: 3 }, 5],
    [{ maxQueueBytes: 2500 }, 4],
  ]) {
    const pool = kit.pool('echo', { max: 1, ...limit });
    await pool.ready();
    const outcomes = await Promise.allSettled(range(7).map(() => pool.call(Buffer.alloc(1000))));
    assert.deepEqual(
      outcomes.map(({ reason }) => reason?.code),
      range(7).map((index) => (index < fitting ? undefined : 'ERR_QUEUE_FULL')),
    );
    assert.match(outcomes[6].reason.message, new RegExp(`\`${Object.keys(limit)[0]}\``));
    assert.equal(await pool.call(1), 1);
  }
});

testEveryWire('messages of every size cross, around the edges of every buffer', async (kit) => {
  const pool = kit.pool('echo', { max: 1, load: 8 });
  const sizes = range(12).flatMap((power) => range(5).map((step) => 2 ** (power + 10) - 16 * step));
  const inputs = sizes.map((size) => Buffer.alloc(size, String(size)));
  const outputs = await Promise.all(inputs.map((input) => pool.call(input)));
  assert.deepEqual(
    sizes.filter((_, index) => !inputs[index].equals(outputs[index])),
    [],
  );
});

testOnce('a 500 MB Buffer crosses both ways', async (kit) => {
  const input = Buffer.alloc(500e6, 'seventeen letters');
  assert.ok(input.equals(await kit.pool('echo').call(input)));
});

testOnce('a million queued jobs can all be aborted', async (kit) => {
  const source = `
    const controller = new AbortController();
    const pool = run(jobs(), './jobs.js#echo');
    const abortable = pool.with({ signal: controller.signal });
    let aborted = 0;
    for (let job = 0; job < 1e6; job++) abortable(job, (error) => (aborted += error.code === 'ABORT_ERR'));
    controller.abort();
    const next = await pool.call('next');
    console.log(JSON.stringify([aborted, next, pool.stats().queued]));
  `;
  assert.deepEqual(await kit.program(source).report(), [1e6, 'next', 0]);
});

testEveryLauncher('the pool keeps nothing of a finished job', async (kit) => {
  const source = `
    const pool = run(jobs(), './jobs.js#exec', { max: 1, timeoutMs: 1e6, retries: 1 });
    const { signal } = new AbortController();
    const references = [];
    const keep = (value) => (references.push(new WeakRef(value)), value);
    const runJobs = async () => {
      keep(await pool.with({ signal }).call('return args', keep(Buffer.alloc(5e7)), Array(2e6).fill(0.5)));
      await pool.call('throw new Error()').catch(keep);
      await new Promise((resolve) => pool('', keep(() => resolve())));
    };
    await runJobs();
    const isClean = () => !references.some((reference) => reference.deref()) && process.memoryUsage().arrayBuffers < 1e7;
    const turn = () => new Promise((resolve) => setTimeout(resolve, 10));
    for (let tries = 0; tries < 100 && !isClean(); tries++) await turn().then(() => gc()).then(turn);
    console.log(JSON.stringify([references.length, isClean()]));
  `;
  assert.deepEqual(await kit.program(source, { flags: ['--expose-gc'] }).report(), [4, true]);
});

testEveryWire('a worker that emits without pause is held up, and the parent stays responsive', async (kit) => {
  const log = kit.log();
  let received = 0;
  let lead = 0;
  const onEvent = () => {
    if (++received % 100 === 0) lead = Math.max(lead, log.lines().length - received);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  };
  const pool = kit.pool('exec', { onEvent, graceMs: 0 });
  const controller = new AbortController();
  const flood = rejection(
    pool.with({ signal: controller.signal }).call('for (;;) emit(Buffer.alloc(1e5)), note(args[0], "")', log.path),
  );
  await until(() => received >= 500);
  controller.abort();
  assert.equal((await flood).code, 'ABORT_ERR');
  assert.ok(lead < 50, `the worker was ${lead} events ahead`);
});

testEveryLauncher('a channel has no address by which another user could reach it', async (kit) => {
  const warm = kit.template();
  const worker = await kit.run(warm, './jobs.js#pid').call();
  const sockets = [process.pid, worker, (await warm.ready()).pid]
    .flatMap((pid) =>
      readdirSync(`/proc/${pid}/fd`)
        .filter((fd) => fd > 2)
        .map((fd) => `/proc/${pid}/fd/${fd}`),
    )
    .flatMap((path) => (existsSync(path) && /^socket:\[(\d+)/.exec(readlinkSync(path))?.[1]) || []);
  // A Unix socket's row has seven columns, and an eighth if it has an address.
  const rows = readFileSync('/proc/net/unix', 'utf8')
    .split('\n')
    .map((row) => row.split(/ +/));
  assert.ok(sockets.length >= 6);
  assert.deepEqual(
    sockets.map((inode) => rows.find((row) => row[6] === inode)?.length),
    sockets.map(() => 7),
  );
});

testEveryLauncher('a pool that may not queue at all still grows for the calls that it refuses', async (kit) => {
  const pool = kit.pool('echo', { maxQueue: 0 });
  await assert.rejects(pool.call(), { code: 'ERR_QUEUE_FULL' });
  assert.equal(await until(() => pool.call('taken').catch(() => {})), 'taken');
});
