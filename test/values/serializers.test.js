import assert from 'node:assert/strict';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { rejection, ROOT, testBoth, testEveryWire, testOnce } from '../helpers/harness.js';

const CBOR = pathToFileURL(join(ROOT, 'examples', 'cbor', 'serializer.js'));
const LONG = 'é😀'.repeat(100_000);

const cyclic = { bytes: Buffer.from('abc'), when: new Date(0), map: new Map([[1n, undefined]]) };
cyclic.self = cyclic;

const CARRIED = [
  ['msgpack', [cyclic, LONG]],
  ['v8', [cyclic, LONG, Buffer.alloc(3e5, 1)]],
  ['json', [{ list: [1, null, true], text: '\ud800' }, LONG]],
  ['string', ['', '\ud800', LONG, Buffer.of(0, 255)]],
  [CBOR, [{ big: 2n ** 70n, when: new Date(0), bytes: Buffer.from('abc') }, LONG]],
];

testEveryWire('each serializer carries arguments, events and results, and errors arrive as ever', async (kit) => {
  const warm = kit.template();
  for (const [serializer, values] of CARRIED) {
    const events = [];
    const pool = kit.run(warm, './jobs.js#exec', { serializer, max: 1, onEvent: (...sent) => events.push(sent) });
    const results = await Promise.all(values.map((value) => pool.call('emit("", args[0]); return args[0]', value)));
    assert.deepEqual(results, values);
    assert.deepEqual(
      events,
      values.map((value) => ['', value]),
    );
    assert.equal(await pool.call(''), undefined);
    const error = await rejection(pool.call('throw Object.assign(new RangeError("no", { cause: 1n }), { code: "X" })'));
    assert.deepEqual([error instanceof RangeError, error.message, error.cause, error.code], [true, 'no', 1n, 'X']);
  }
});

testBoth('what a serializer cannot carry fails that job alone, in either direction', async (kit) => {
  const warm = kit.template();
  for (const [serializer, value, source, paths] of [
    ['json', { user: [0, 1n] }, 'return 1n', ['args[1].user[1]', 'result']],
    ['v8', () => {}, 'return { save() {} }', ['args[1]', 'result.save']],
    ['string', 5, 'return 5', ['args[1]', 'result']],
  ]) {
    const pool = kit.run(warm, './jobs.js#exec', { serialiser: serializer, max: 1, maxMessageBytes: 5000 });
    const errors = await Promise.all([pool.call('', value), pool.call(source)].map(rejection));
    assert.deepEqual(
      errors.map(({ code, path }) => [code, path]),
      paths.map((path) => ['ERR_SERIALIZE', path]),
    );
    for (const call of [() => pool.call('', LONG), () => pool.call('return "x".repeat(6000)')]) {
      assert.equal((await rejection(call())).code, 'ERR_MESSAGE_TOO_LARGE');
    }
    assert.equal(await pool.call('return "fine"'), 'fine');
  }
});

testBoth("a user's module may give text, and its failures name it", async (kit) => {
  const pool = kit.pool('exec', { serializer: './serializers.cjs' });
  assert.deepEqual(await pool.call('return [args[0].length, "plain"]', 'plain'), ['decoded'.length, 'decoded']);
  for (const [word, message] of [
    ['unencodable', /'.\/serializers.cjs' could not encode result: not that/],
    ['undecodable', /could not decode/],
    ['number', /it gave number, not bytes or a string/],
  ]) {
    await assert.rejects(pool.call(`return "${word}"`), { code: 'ERR_SERIALIZE', message });
  }
});

testOnce('a serializer that is unknown, or lacks a function, throws at once', (kit) => {
  for (const [serializer, message] of [
    ['jsno', /'json'.*'jsno' did not load/],
    ['./jobs.js', /does not export the functions `encode` and `decode`/],
    [JSON, /the name of a module/],
  ]) {
    assert.throws(() => kit.pool('echo', { serializer }), { code: 'ERR_INVALID_OPTION', message });
  }
});
