import assert from 'node:assert/strict';
import { testBoth } from '../helpers/harness.js';
import { bodyOf } from '../helpers/source.js';

const echoMuch = bodyOf(async ({ jobs, run }) => {
  const [{ GCProfiler, cachedDataVersionTag }, { runInNewContext }] = [
    await import('node:v8'),
    await import('node:vm'),
  ];
  const pool = run(jobs(), './jobs.js#exec', { max: 1 });
  const tag = cachedDataVersionTag();
  const [profiler, kept] = [new GCProfiler(), []];
  profiler.start();
  for (let count = 0; count < 100; count++) {
    const echo = await pool.call('return args[0]', Buffer.alloc(2 ** 20, count));
    if (count % 10 === 0) kept.push(echo);
  }
  const young = profiler.stop().statistics.filter(({ gcType }) => gcType === 'Scavenge').length;
  const inWorker = await pool.call("return [typeof gc, require('node:vm').runInNewContext('typeof gc')]");
  const seen = [typeof gc, runInNewContext('typeof gc'), ...inWorker];
  const isWhole = kept.every((echo, at) => echo.equals(Buffer.alloc(2 ** 20, 10 * at)));
  console.log(JSON.stringify({ young, seen, isWhole, hasSameFlags: tag === cachedDataVersionTag() }));
});

for (const [flags, gc] of [
  [[], 'undefined'],
  [['--expose-gc'], 'function'],
]) {
  testBoth(`received buffers are collected young, and \`gc\` stays ${gc} for the program`, async (kit) => {
    const { young, ...rest } = await kit.program(echoMuch, { flags }).report();
    assert.ok(young >= 6, `${young} young collections for 100 MB`);
    assert.deepEqual(rest, { seen: [gc, gc, gc, gc], isWhole: true, hasSameFlags: true });
  });
}
