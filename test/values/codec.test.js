import assert from 'node:assert/strict';
import { createSecretKey } from 'node:crypto';
import { test } from 'node:test';
import { inspect } from 'node:util';
import vm from 'node:vm';
import fc from 'fast-check';
import { WarmforkError } from '../../dist/worker-runtime/shared/errors.js';
import { decodeList, decodeValue, encodeArgs, encodeValue } from '../../dist/worker-runtime/shared/values/codec.js';
import { anyValue } from '../helpers/arbitraries.js';
import { seeded } from '../helpers/seeded.js';
import { picture } from '../helpers/values.js';

const cross = (value) => decodeValue(encodeValue(value, 'value'));

/** Numbers objects by first visit, so that two graphs give the same list only if they share the same parts. */
function sharing(value, seen = new Map(), visits = []) {
  if (typeof value !== 'object' || value === null) return visits;
  const isNew = !seen.has(value);
  if (isNew) seen.set(value, seen.size);
  visits.push(seen.get(value));
  const isCollection = value instanceof Map || value instanceof Set;
  if (isNew)
    for (const part of isCollection ? [...value.entries()].flat() : Object.values(value)) sharing(part, seen, visits);
  return visits;
}

function assertLikeClone(value) {
  const [ours, theirs] = [cross(value), structuredClone(value)];
  assert.equal(picture(ours), picture(theirs));
  assert.deepEqual(sharing(ours), sharing(theirs));
}

test('any value arrives as structuredClone would deliver it', () => {
  fc.assert(fc.property(anyValue, assertLikeClone), seeded(3000));
});

test('shared parts and cycles stay so', () => {
  const check = (parts, links) => {
    const nodes = parts.map((part, index) => [[part], { part }, new Map([[part, part]]), new Set([part])][index % 4]);
    for (const [index, [from, to]] of links.entries()) {
      const [node, target] = [nodes[from % nodes.length], nodes[to % nodes.length]];
      if (node instanceof Map) node.set(target, index);
      else if (node instanceof Set) node.add(target);
      else node[Array.isArray(node) ? node.length : `link${index}`] = target;
    }
    assertLikeClone(nodes);
  };
  const anyLinks = fc.array(fc.tuple(fc.nat(), fc.nat()), { maxLength: 8 });
  fc.assert(fc.property(fc.array(anyValue, { minLength: 1, maxLength: 6 }), anyLinks, check), seeded(500));
});

test('what msgpackr would change in silence arrives whole', () => {
  class Point {
    x = 1;
    toJSON() {
      return 'not this';
    }
  }
  const manyShapes = Array.from({ length: 600 }, (_, index) => ({
    [`k${index % 150}`]: { [`inner${index % 70}`]: index },
  }));
  const values = [
    -0,
    2n ** 63n,
    -(2n ** 200n),
    12_345n - 2n ** 800_000n,
    'a\uD800b',
    `\uFEFF${'x'.repeat(100)}`,
    `\uFEFF${'é'.repeat(50_000)}`,
    '😀'.repeat(50_000),
    JSON.parse('{"__proto__": {"a": 1}}'),
    [{ __keys__: 1 }, { __keys__: 2, length: 3 }, { constructor: [], hasOwnProperty: 1, toJSON: 2 }],
    Object.assign([1], { 5: 2, extra: true }),
    Object.assign([], { length: 2, 0: 1, extra: true }),
    Object.assign([], { length: 2 ** 32 - 1 }),
    [Object.assign(Object(1), { valueOf: () => 7 }), Object('a'), Object(false), Object(1n)],
    new (class extends Map {})([[1, 2]]),
    vm.runInNewContext('[new Date(5), new Map([[1, {}]]), new Set([2]), /a/gi, new Uint16Array(2), { a: [1] }]'),
    [new Point(), Object.create(null), new Date(NaN), new DataView(new ArrayBuffer(2))],
    Object.fromEntries(Array.from({ length: 1000 }, (_, index) => [`key${index}`, index])),
    manyShapes,
  ];
  for (const value of values) assertLikeClone(value);
});

test('a Buffer stays a Buffer, and a view carries only its own bytes', () => {
  const [buffer, view] = cross([Buffer.from('pooled'), new Uint16Array([1, 2, 3, 4]).subarray(1, 3)]);
  assert.deepEqual([buffer, view], [Buffer.from('pooled'), Uint16Array.of(2, 3)]);
  assert.deepEqual([buffer.buffer.byteLength, view.buffer.byteLength], [6, 4]);
});

test('a resizable ArrayBuffer stays resizable', () => {
  assert.equal(cross(new ArrayBuffer(2, { maxByteLength: 8 })).maxByteLength, 8);
});

test('nothing that arrives is a view of the message', () => {
  const payload = encodeArgs([Buffer.from('abc'), 'text', new Uint8Array([1])], Infinity);
  const values = decodeList(payload);
  payload.fill(0);
  assert.deepEqual(values, [Buffer.from('abc'), 'text', new Uint8Array([1])]);
});

test('a getter is read once', () => {
  let reads = 0;
  const value = {
    get count() {
      return ++reads;
    },
  };
  assert.deepEqual(cross([value, value]), [{ count: 1 }, { count: 1 }]);
});

test('what cannot arrive whole is refused, with the path to it', () => {
  const detached = new ArrayBuffer(1);
  structuredClone(detached, { transfer: [detached] });
  class Secret {
    #value = 1;
    get value() {
      return this.#value;
    }
  }
  const culprits = [
    () => {},
    Symbol('s'),
    Object(Symbol('s')),
    Promise.resolve(),
    new WeakMap(),
    new WeakRef({}),
    new Proxy({}, {}),
    new URL('https://example.com/'),
    new URLSearchParams('a=1'),
    new Blob(['a']),
    new SharedArrayBuffer(1),
    new Int8Array(new SharedArrayBuffer(1)),
    detached,
    [].values(),
    (function* () {})(),
    new AbortController().signal,
    new Intl.Collator(),
    createSecretKey(Buffer.alloc(8)),
    new Secret(),
  ];
  const places = {
    'args[0]': (value) => value,
    'args[0].user.save': (save) => ({ user: { save } }),
    'args[0][1]["odd key"]': (value) => [0, { 'odd key': value }],
    'args[0].get("k")': (value) => new Map([['k', value]]),
    'args[0].keys()[0]': (value) => new Map([[value, 1]]),
    'args[0].values()[1]': (value) => new Set([1, value]),
    'args[0].cause': (cause) => new Error('e', { cause }),
  };
  for (const culprit of culprits) {
    for (const [path, place] of Object.entries(places)) {
      const isRight = (error) =>
        error.code === 'ERR_SERIALIZE' && error.path === path && error.message.startsWith(`${path} is `);
      assert.throws(() => encodeArgs([place(culprit)], Infinity), isRight, `${inspect(culprit)} at ${path}`);
    }
  }
});

test('a getter that throws is a refusal whose cause is its error', () => {
  const cause = new WarmforkError('ERR_QUEUE_FULL', 'no');
  assert.throws(
    () =>
      cross({
        get bad() {
          throw cause;
        },
      }),
    { code: 'ERR_SERIALIZE', path: 'value.bad', cause },
  );
});

test('values nest 1,000 deep, and no deeper', () => {
  const wrappers = [
    (inner) => [inner],
    (inner) => ({ inner }),
    (inner) => new Map([[0, inner]]),
    (inner) => new Set([inner]),
  ];
  for (const wrap of wrappers) {
    const nested = Array.from({ length: 1000 }).reduce(wrap, 'core');
    assert.ok(encodeValue(cross(nested)).equals(encodeValue(nested)));
    assert.throws(() => cross(wrap(nested)), { code: 'ERR_SERIALIZE', message: /more than 1000 levels/ });
  }
});

test('a message over the limit is refused before it is built', () => {
  const huge = new ArrayBuffer(2 ** 28);
  const terabyte = Array.from({ length: 4096 }, () => new Uint8Array(huge));
  assert.throws(() => encodeValue(terabyte, 'value', 2 ** 30), { code: 'ERR_MESSAGE_TOO_LARGE' });
  assert.throws(() => encodeValue(Array.from({ length: 500 }, Math.random), 'value', 1000), {
    code: 'ERR_MESSAGE_TOO_LARGE',
  });
});

test('a damaged payload is an error and not a crash', () => {
  const check = (value, at, byte) => {
    const payload = Buffer.from(encodeValue(value));
    payload[at % payload.length] = byte;
    try {
      decodeValue(payload);
    } catch (error) {
      assert.equal(error.code, 'ERR_SERIALIZE');
    }
    assertLikeClone(value);
  };
  fc.assert(fc.property(anyValue, fc.nat(), fc.nat(255), check), seeded(1000));
});
