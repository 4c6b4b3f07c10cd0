import assert from 'node:assert/strict';
import { range, testEveryLauncher, testEveryWire, testOnce } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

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

testOnce('a million queued jobs can all be aborted', async (kit) => {
  const source = bodyOf(async ({ jobs, run }) => {
    const controller = new AbortController();
    const pool = run(jobs(), './jobs.js#echo');
    const abortable = pool.with({ signal: controller.signal });
    let aborted = 0;
    for (let job = 0; job < 1e6; job++) abortable(job, (error) => (aborted += error.code === 'ABORT_ERR'));
    controller.abort();
    const next = await pool.call('next');
    console.log(JSON.stringify([aborted, next, pool.stats().queued]));
  });
  assert.deepEqual(await kit.program(source).report(), [1e6, 'next', 0]);
});

testEveryLauncher('the pool keeps nothing of a finished job', async (kit) => {
  const source = bodyOf(async ({ jobs, run }) => {
    const pool = run(jobs(), './jobs.js#exec', { max: 1, timeoutMs: 1e6, retries: 1 });
    const { signal } = new AbortController();
    const references = [];
    const keep = (value) => (references.push(new WeakRef(value)), value);
    const runJobs = async () => {
      keep(await pool.with({ signal }).call('return args', keep(Buffer.alloc(5e7)), Array(2e6).fill(0.5)));
      await pool.call('throw new Error()').catch(keep);
      await new Promise((resolve) =>
        pool(
          '',
          keep(() => resolve()),
        ),
      );
    };
    await runJobs();
    const isClean = () =>
      !references.some((reference) => reference.deref()) && process.memoryUsage().arrayBuffers < 1e7;
    const turn = () => new Promise((resolve) => setTimeout(resolve, 10));
    for (let tries = 0; tries < 100 && !isClean(); tries++)
      await turn()
        .then(() => globalThis.gc())
        .then(turn);
    console.log(JSON.stringify([references.length, isClean()]));
  });
  assert.deepEqual(await kit.program(source, { flags: ['--expose-gc'] }).report(), [4, true]);
});

testEveryLauncher('a pool that may not queue at all still grows for the calls that it refuses', async (kit) => {
  const pool = kit.pool('echo', { maxQueue: 0 });
  await assert.rejects(pool.call(), { code: 'ERR_QUEUE_FULL' });
  assert.equal(await until(() => pool.call('taken').catch(() => {})), 'taken');
});
