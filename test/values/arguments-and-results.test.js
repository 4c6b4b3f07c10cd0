import assert from 'node:assert/strict';
import fc from 'fast-check';
import { anyError, anyValue } from '../helpers/arbitraries.js';
import { rejection, testEveryWire } from '../helpers/harness.js';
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
