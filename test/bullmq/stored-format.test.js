import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import * as format from '../../dist/src/bullmq/stored-job.js';
import { anyError, anyValue } from '../helpers/arbitraries.js';
import { testSite } from '../helpers/bullmq.js';
import { FIXTURES } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { seeded } from '../helpers/seeded.js';
import { assertSameError, picture } from '../helpers/values.js';

// What a release stored. It is never regenerated: a new version of the format gets a file of its own.
const V1 = JSON.parse(readFileSync(join(FIXTURES, 'stored-v1.json'), 'utf8'));

function valuesOfV1() {
  const shared = { plain: ['é', 1.5, true, null] };
  const holes = Object.assign([], { length: 3, 1: 'middle' });
  const numbers = [undefined, NaN, -Infinity, -0, 5n, -(2n ** 70n)];
  const bytes = [Buffer.from('hi'), Uint16Array.of(1), Uint8Array.of(9).buffer];
  const others = [new Map([[1, new Set(['a'])]]), new Date(86_400_000), /a+/gi, Object('boxed'), '\uD800', { $: 1 }];
  return [shared, shared, holes, ...numbers, ...bytes, ...others];
}

const throughJson = (stored) => JSON.parse(JSON.stringify(stored));

test('version 1 is written as its fixture shows', () => {
  const request = { args: valuesOfV1(), timeoutMs: Infinity, retries: 2, wantsEvents: true };
  assert.deepEqual(throughJson(format.storeJob(request, Infinity)), V1.job);
});

test("version 1's jobs, events, results and failures are read whole", () => {
  const { args, ...options } = format.restoreJob(V1.job);
  assert.deepEqual([args, options], [valuesOfV1(), { timeoutMs: Infinity, retries: 2, wantsEvents: true }]);
  assert.equal(args[0], args[1]);
  assert.deepEqual([format.restoreEvent(V1.event), format.restoreResult(V1.result)], [['step', 1n], new Date(0)]);
  const error = format.restoreError(JSON.stringify(V1.failure));
  assert.ok(error instanceof RangeError && error.cause instanceof DOMException);
  assert.deepEqual(
    [error.message, error.code, error.stack, error.cause.name],
    ['too far', 'E_FAR', 'the stack', 'TimeoutError'],
  );
});

test('any value and any error comes back from storage as it would from a worker', () => {
  const keepsValue = (value) => {
    const stored = throughJson(format.storeResult(value, Infinity));
    assert.equal(picture(format.restoreResult(stored)), picture(structuredClone(value)));
  };
  fc.assert(fc.property(anyValue, keepsValue), seeded(1000));
  keepsValue(['x'.repeat(20_000), '\uFEFF'.repeat(20_000), new Uint8Array(20_000).fill(3)]);
  const keepsError = (error) => assertSameError(format.restoreError(format.storeError(error, Infinity)), error);
  fc.assert(fc.property(anyError, keepsError), seeded(200));
});

test('stored values never become functions, and change no prototype', () => {
  const hostile = [
    { $: ['ref', 'constructor'] },
    { $: ['view', 'Function', ''] },
    { $: ['object', ['__proto__'], { polluted: 1 }] },
    { $: ['constructor'] },
    { $: 'object' },
  ];
  for (const value of hostile)
    assert.throws(() => format.restoreJob({ warmfork: 1, args: [value] }), { code: 'ERR_PROTOCOL' });
  const stored = '{"warmfork":1,"args":[{"__proto__":{"polluted":1}},{"$":["error","Function"]}]}';
  const [object, error] = format.restoreJob(JSON.parse(stored)).args;
  assert.deepEqual([object.polluted, Object.keys(object), error.constructor], [undefined, ['__proto__'], Error]);
});

testSite('a stored job runs, and one that is malformed or of an unknown version fails alone', async (site) => {
  const { queue, connection } = site.plain();
  const cases = [
    [{ ...V1.job, warmfork: 2 }, /format version 2, and this warmfork reads version 1\. Upgrade it/],
    [{ args: [] }, /malformed: it has no format version/],
    [{ warmfork: 1, args: 'text' }, /malformed: `args` must be an array/],
    [{ warmfork: 1, args: [{ $: ['view', 'Buffer', '!'] }] }, /malformed: '!' is not base64/],
    [{ warmfork: 1, args: [], options: { name: 'exec' } }, /malformed: .*no option `name`/],
    ['to be damaged', /malformed: its data is not JSON/],
  ];
  const bad = await queue.addBulk(cases.map(([data]) => ({ name: 'warmfork', data, opts: { attempts: 3 } })));
  await connection.hset(queue.toKey(bad.at(-1).id), 'data', '{');
  const good = await queue.add('warmfork', { ...V1.job, target: './jobs.js#exec', name: 'exec' });
  site.host('list');
  await until(() => good.isCompleted());
  assert.deepEqual(format.restoreResult((await queue.getJob(good.id)).returnvalue), valuesOfV1());
  for (const [index, { id }] of bad.entries()) {
    const [reason, attempts] = await connection.hmget(queue.toKey(id), 'failedReason', 'atm');
    assert.match(reason, cases[index][1]);
    assert.equal(attempts, '1');
  }
});
