import assert from 'node:assert/strict';
import { test } from 'node:test';
import vm from 'node:vm';
import fc from 'fast-check';
import { WarmforkError } from '../../dist/worker-runtime/shared/errors.js';
import { decodeValue, encodeThrown, encodeValue } from '../../dist/worker-runtime/shared/values/codec.js';
import { anyError } from '../helpers/arbitraries.js';
import { seeded } from '../helpers/seeded.js';
import { assertSameError } from '../helpers/values.js';

const cross = (value) => decodeValue(encodeValue(value, 'value'));
const crossThrown = (value) => decodeValue(encodeThrown(value));

test('any error keeps its class, stack, cause and properties, as a value and when thrown', () => {
  const check = (error) => {
    assertSameError(cross(error), error);
    assertSameError(crossThrown(error), error);
  };
  fc.assert(fc.property(anyError, check), seeded(500));
});

test('errors of unusual shapes cross', () => {
  class NotFound extends RangeError {
    get name() {
      return 'NotFound';
    }
    get code() {
      return 404;
    }
  }
  const notFound = crossThrown(new NotFound('gone'));
  assert.deepEqual([notFound.constructor, notFound.name, notFound.code], [RangeError, 'NotFound', 404]);

  const dom = crossThrown(new DOMException('late', 'TimeoutError'));
  assert.deepEqual([dom.constructor, dom.name, dom.message, dom.code], [DOMException, 'TimeoutError', 'late', 23]);

  const foreign = crossThrown(vm.runInNewContext('new TypeError("foreign")'));
  assert.deepEqual([foreign.constructor, foreign.message], [TypeError, 'foreign']);

  const handMade = crossThrown(Object.assign(Object.create(Error.prototype), { message: 'old style' }));
  assert.deepEqual([handMade.constructor, handMade.message], [Error, 'old style']);

  const circular = new Error('circular');
  circular.cause = circular;
  const arrived = crossThrown(Object.freeze(circular));
  assert.equal(arrived.cause, arrived);
});

test('a thrown error sheds the properties that cannot cross, and keeps the rest', () => {
  const shared = { kept: true };
  const error = Object.assign(new Error('e'), {
    lost: [shared, Buffer.from('x'), () => {}],
    first: shared,
    second: shared,
  });
  Object.defineProperty(error, 'bad', { enumerable: true, get: assert.fail });
  error.bytes = Buffer.from('right');
  const arrived = crossThrown(error);
  assert.deepEqual({ ...arrived }, { first: shared, second: shared, bytes: Buffer.from('right') });
  assert.equal(arrived.first, arrived.second);
});

test('a thrown error sheds a property that is too large, and keeps its message', () => {
  const error = Object.assign(new Error('kept'), { body: Buffer.alloc(20_000), text: 'x'.repeat(20_000), code: 1 });
  const arrived = decodeValue(encodeThrown(error, 10_000));
  assert.deepEqual([arrived.message, { ...arrived }], ['kept', { code: 1 }]);
});

test('a thrown value that cannot cross at all becomes the refusal', () => {
  const arrived = crossThrown(() => {});
  assert.ok(arrived instanceof WarmforkError);
  assert.deepEqual([arrived.code, arrived.path], ['ERR_SERIALIZE', 'error']);
});

test('a thrown error says what it has shed and why, in a property and in its stack', () => {
  const error = Object.assign(new Error('Request failed'), { status: 404, response: { config: { adapter() {} } } });
  error.cause = Object.assign(new Error('inner'), { body: 'x'.repeat(20_000) });
  const arrived = decodeValue(encodeThrown(error, 10_000));
  assert.deepEqual(Object.keys(arrived), ['status', 'cause']);
  assert.deepEqual(arrived.omittedProperties, { response: 'response.config.adapter is a function' });
  assert.deepEqual(arrived.cause.omittedProperties, { body: 'body does not fit in `maxMessageBytes`' });
  const note = '[response was left out when this error was sent: response.config.adapter is a function]';
  assert.equal(arrived.stack, `${error.stack}\n    ${note}`);

  const again = crossThrown(Object.assign(arrived, { retry() {} }));
  assert.deepEqual(Object.keys(again.omittedProperties), ['response', 'retry']);
  assert.ok(!('omittedProperties' in crossThrown(new Error('whole'))));
});

test("a thrown error keeps its class's name, getters and constants", () => {
  class HttpError extends TypeError {
    #status = 404;
    get status() {
      return this.#status;
    }
    retry() {}
  }
  class NotFound extends HttpError {}
  NotFound.prototype.kind = 'missing';
  const arrived = crossThrown(new NotFound('no such page'));
  assert.ok(arrived instanceof TypeError);
  assert.deepEqual(
    [arrived.name, arrived.className, arrived.status, arrived.kind],
    ['TypeError', 'NotFound', 404, 'missing'],
  );
  assert.deepEqual([Object.keys(arrived), arrived.omittedProperties], [[], undefined]);
});

test('the refusal of a thrown value quotes what identified it', () => {
  const arrived = crossThrown({ code: 'E_QUOTA', status: 429, message: 'Slow down', retry() {} });
  assert.deepEqual([arrived.code, arrived.path], ['ERR_SERIALIZE', 'error.retry']);
  assert.match(arrived.message, /What was thrown had code "E_QUOTA", status 429, message "Slow down"\.$/);
});

test("Node's own errors arrive with nothing left out", () => {
  for (const fail of [() => Buffer.alloc(-1), () => new URL('no'), () => process.chdir('/no/such'), () => atob('?')]) {
    assert.throws(fail, (error) => {
      const { code, stack, omittedProperties } = crossThrown(error);
      assert.deepEqual([code, stack, omittedProperties], [error.code, error.stack, undefined]);
      return true;
    });
  }
});
