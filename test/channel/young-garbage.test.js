import assert from 'node:assert/strict';
import { testBoth } from '../helpers/harness.js';
import { bodyOf } from '../helpers/source.js';

const echoMuch = bodyOf(async ({ jobs, run }) => {
  const { constants } = await import('node:perf_hooks');
  const { cachedDataVersionTag } = await import('node:v8');
  const { runInNewContext } = await import('node:vm');
  const pool = run(jobs(), './jobs.js#exec', { max: 1 });
  const tag = cachedDataVersionTag();
  const observer = new PerformanceObserver((list) => collections.push(...list.getEntries()));
  const [collections, kept] = [[], []];
  observer.observe({ entryTypes: ['gc'] });
  for (let count = 0; count < 100; count++) {
    const echo = await pool.call('return args[0]', Buffer.alloc(2 ** 20, count));
    if (count % 10 === 0) kept.push(echo);
  }
  const inWorker = await pool.call("return [typeof gc, require('node:vm').runInNewContext('typeof gc')]");
  await new Promise(setImmediate);
  collections.push(...observer.takeRecords());
  const forced = collections.filter(({ detail }) => detail.flags & constants.NODE_PERFORMANCE_GC_FLAGS_FORCED).length;
  const seen = [typeof gc, runInNewContext('typeof gc'), ...inWorker];
  const isWhole = kept.every((echo, at) => echo.equals(Buffer.alloc(2 ** 20, 10 * at)));
  console.log(JSON.stringify({ forced, seen, isWhole, hasSameFlags: tag === cachedDataVersionTag() }));
});

for (const [flags, gc] of [
  [[], 'undefined'],
  [['--expose-gc'], 'function'],
]) {
  testBoth(
    `garbage is collected after each 16 MB of received buffers, and \`gc\` stays ${gc} for the program`,
    async (kit) => {
      const report = await kit.program(echoMuch, { flags }).report();
      assert.deepEqual(report, { forced: 6, seen: [gc, gc, gc, gc], isWhole: true, hasSameFlags: true });
    },
  );
}
