// What is freed and what is kept. How much memory and time that saves is measured in bench/.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { needsAddon, testBoth, testForked } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

const ringKb = (pid) =>
  Number(/memfd:warmfork \(.*?^Rss: +(\d+)/ms.exec(readFileSync(`/proc/${pid}/smaps`, 'latin1'))[1]);

testBoth(
  'the pages that a large message went through are freed, and later messages arrive whole',
  async (kit) => {
    const pool = kit.pool('exec', { max: 1, idle: 1 });
    const bytes = Buffer.alloc(5e6, 'abcdefg');
    const [pid] = await pool.call('return [process.pid, args[0]]', bytes);
    await until(() => ringKb(pid) < 200);
    assert.deepEqual(await pool.call('return args', 'small', bytes), ['small', bytes]);
  },
  needsAddon,
);

// `inner` has no closure between calls, and the class of `point` no instance.
const OPTIMIZE = `
  globalThis.isOptimized = (shouldOptimize) => {
    const point = {};
    point.unusual = 1;
    const inner = (given) => given.unusual + 1;
    if (shouldOptimize) {
      %PrepareFunctionForOptimization(inner);
      inner(point), inner(point);
      %OptimizeFunctionOnNextCall(inner);
    }
    inner(point);
    return %ActiveTierIsTurbofan(inner);
  };
  isOptimized(), isOptimized();
  if (!isOptimized(true) || !isOptimized()) throw new Error('It was not optimized.');`;
const LARGE_HEAP = 'globalThis.data = Array.from({ length: 5e5 }, (_, id) => ({ id }));';
const NATIVES = { execArgv: ['--allow-natives-syntax', '--expose-gc'] };

testForked("a worker inherits a step's optimized code, through the template's collection", async (kit) => {
  const warm = kit.template(NATIVES).eval(LARGE_HEAP).eval(OPTIMIZE);
  assert.equal(await kit.run(warm, { global: 'isOptimized' }).call(), true);
});

testBoth(
  "a worker's optimized code outlasts its idle collection",
  async (kit) => {
    const pool = kit.pool('exec', { max: 1, idle: 1 }, NATIVES);
    const collected = new Promise((resolve) => pool.once('event', resolve));
    // `gc()` makes V8 set its next limit with the buffer counted. Otherwise V8 may collect before the worker is idle.
    await pool.call(`
      let garbage = sharedBuffer(2e7);
      (globalThis.registry = new FinalizationRegistry(emit)).register(garbage, 'collected');
      gc();
      ${OPTIMIZE}
      garbage = undefined;`);
    await collected;
    assert.equal(await pool.call('return isOptimized()'), true);
  },
  needsAddon,
);
