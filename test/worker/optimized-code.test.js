// What is freed and what is kept. How much memory and time that saves is measured in bench/.
import assert from 'node:assert/strict';
import { testForked } from '../helpers/harness.js';
import { bodyOf } from '../helpers/source.js';

// V8's `%` functions are not JavaScript, so this stays a string.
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

const DROPPED_DATA = {
  'a class': bodyOf(() => {
    const rows = Array.from({ length: 6e5 }, (_, id) => ({ id, pair: [id, id], text: 'row ' + id }));
    class Reader {
      constructor(at) {
        this.at = at;
      }
      id() {
        return rows[this.at].id;
      }
    }
    for (let at = 0; at < 3e6; at++) globalThis.last = new Reader(at % rows.length).id();
    globalThis.dropped = new WeakRef(rows);
  }),
  'a context': bodyOf(({ require }) => {
    const { rows } = require('node:vm').runInNewContext(
      'var rows = Array.from({ length: 6e5 }, (_, id) => ({ id, pair: [id, id], text: "row " + id })); this',
    );
    for (let at = 0; at < 3e6; at++) globalThis.last = rows[at % rows.length].id;
    globalThis.dropped = new WeakRef(rows);
  }),
};

for (const [holder, step] of Object.entries(DROPPED_DATA)) {
  testForked(`keeping optimized code does not keep the data of ${holder} that a step dropped`, async (kit) => {
    const pool = kit.run(kit.template().eval(step), './jobs.js#exec');
    assert.equal(await pool.call('return dropped.deref() === undefined'), true);
  });
}

testForked('a worker frees the data of an optimized class that it drops itself', async (kit) => {
  const warm = kit.template(NATIVES).eval(`${DROPPED_DATA['a class']}; globalThis.Reader = Reader`);
  const job = 'delete globalThis.Reader; gc(); gc(); gc(); return dropped.deref() === undefined';
  assert.equal(await kit.run(warm, './jobs.js#exec').call(job), true);
});

testForked("a worker's optimized code outlasts its idle collection", async (kit) => {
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
});
