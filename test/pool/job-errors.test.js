import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { rejection, testBoth, testEveryLauncher } from '../helpers/harness.js';

testBoth("`isFromWorker` tells a WarmforkError that a job threw from the pool's own", async (kit) => {
  const pool = kit.pool('exec');
  const thrown = await rejection(pool.call('emit(() => {})'));
  const own = await rejection(pool.call(() => {}));
  assert.deepEqual(
    [thrown.code, thrown.isFromWorker, own.code, own.isFromWorker],
    ['ERR_SERIALIZE', true, 'ERR_SERIALIZE', false],
  );
});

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
