// The rewrite of method calls, and what the rewrite must leave as it is.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { takeOriginals } from '../../scripts/take-originals.js';
import { assertSurvives, assertUnchanged, breakArrayMethods, prelude, rewritten, run } from '../helpers/rewrite.js';

describe('methods', () => {
  test('a method that is replaced or deleted stays the original, on objects and on primitives', () => {
    assertSurvives({
      program: () => [
        [1, 2].map((number) => number * 2).join('-'),
        ' text '.trim(),
        (255).toString(16),
        /a/.test('a'),
        new Map().set('key', 1).has('key'),
        new Uint8Array(4).subarray(1).length,
      ],
      job() {
        for (const [{ prototype }, name] of [
          [Array, 'map'],
          [Array, 'join'],
          [Number, 'toString'],
          [RegExp, 'test'],
          [Map, 'has'],
          [Object.getPrototypeOf(Uint8Array), 'subarray'],
        ])
          prototype[name] = () => 'fake';
        delete String.prototype.trim;
      },
      returns: ['2-4', 'text', 'ff', true, true, 3],
    });
  });

  test('a method that several classes have is taken from the class of the receiver', () => {
    assertSurvives({
      program: () => ['abc'.slice(1), [1, 2].slice(1), Buffer.from('abc').slice(1).toString()],
      job: () => Reflect.set(String.prototype, 'slice', null) && Reflect.set(Array.prototype, 'slice', null),
      returns: ['bc', [2], 'bc'],
    });
  });

  test('an instance of a subclass gets the original method that it inherits', () => {
    assertSurvives({
      program() {
        const events = require('node:events');
        class Emitter extends events.EventEmitter {}
        return new Emitter().on('event', () => {}).emit('event');
      },
      job: () => (require('node:events').prototype.on = null),
      returns: true,
    });
  });

  test("an object's or a class's own method is called, and not the built-in one of that name", () => {
    assertUnchanged({
      program() {
        class List extends Array {
          push() {
            return `of a class with ${this.length}`;
          }
        }
        const own = Object.assign([], { push: () => 'own' });
        return [new List(2).push(), own.push(), { push: () => 'plain' }.push(), { __proto__: null, at: () => 0 }.at()];
      },
      job: breakArrayMethods,
      returns: ['of a class with 2', 'own', 'plain', 0],
    });
  });

  test('calls of `super` methods, private methods and computed names work', () => {
    assertUnchanged({
      program() {
        class List extends Array {
          #push = () => 'private';
          all = (name) => [super.push(1), this.#push(), this[name](2)];
        }
        return new List().all('push');
      },
      returns: [1, 'private', 2],
    });
  });

  test('a method call on undefined or null still throws', () => {
    for (const receiver of ['undefined', 'null', '(undefined?.list)']) {
      for (const job of [undefined, breakArrayMethods])
        assert.deepEqual(run(rewritten(`() => ${receiver}.push(1)`), job), { threw: 'TypeError' });
    }
  });
});

describe('names that hide a built-in', () => {
  const declarations = {
    'a variable': 'const Math = own; return Math.max();',
    'a parameter': 'return ((Math) => Math.max())(own);',
    'a parameter with a default': 'return ((Math = own) => Math.max())();',
    'a rest parameter': 'return ((...Array) => Array.keys().next().value ?? "own")();',
    'a destructured property': 'const { key: Math } = { key: own }; return Math.max();',
    'a destructured item': 'const [Math] = [own]; return Math.max();',
    'the rest of an object': 'const { ...Math } = own; return Math.max();',
    'a caught error': 'try { throw own; } catch (Math) { return Math.max(); }',
    'a function': 'function Math() {} Math.max = own.max; return Math.max();',
    'a class': 'class Math { static max = own.max; } return Math.max();',
  };
  for (const [kind, body] of Object.entries(declarations)) {
    test(`${kind} with the name of a global is left alone`, () => {
      assertUnchanged({ program: `() => { const own = { max: () => 'own' }; ${body} }`, returns: 'own' });
    });
  }

  test("a class of the program's own that is named Map is the one that is constructed", () => {
    assertUnchanged({
      program() {
        class Map {
          size = 'own';
        }
        return new Map([]).size;
      },
      returns: 'own',
    });
  });

  test("a variable with the same name as a module's, in another function, is left alone", () => {
    assertUnchanged({
      program() {
        function ofNode() {
          const path = require('node:path');
          return path.basename('a/b');
        }
        const own = (path) => path.basename;
        return [ofNode(), own({ basename: 'own' })];
      },
      returns: ['b', 'own'],
    });
  });

  test('properties, labels and text that look like built-ins are left alone', () => {
    assertUnchanged({
      program() {
        const own = { Math: { max: () => 'own' } };
        Object: for (;;) for (;;) break Object;
        return [own.Math.max(), 'Object.keys(list.push(1))', `Math.max(${Math.max(1)})`];
      },
      returns: ['own', 'Object.keys(list.push(1))', 'Math.max(1)'],
    });
  });
});

describe('the meaning of a call', () => {
  /** A method call takes one of two paths, and both must behave as the source does. */
  function assertWithAndWithoutReplacedMethods({ program, returns }) {
    assertUnchanged({ program, returns });
    assert.deepEqual(run(rewritten(program), breakArrayMethods), { returned: returns });
  }

  test('the receiver is evaluated once, and before the arguments', () => {
    assertWithAndWithoutReplacedMethods({
      program() {
        let order = '';
        const note = (name, value) => ((order += name), value);
        note('a', [1]).concat(note('b', 2), note('c', 3)).join(note('d', ''));
        return order;
      },
      returns: 'abcd',
    });
  });

  test('spread arguments and spread results work', () => {
    assertWithAndWithoutReplacedMethods({
      program() {
        const list = [];
        list.push(...[1, 2].map((number) => number + 1), 4);
        const [args, fields] = [[list], { a: 1, ...Object.fromEntries([['b', 2]]) }];
        return [Math.max(...list), ...Object.keys(fields), new Set(...args).size];
      },
      returns: [4, 'a', 'b', 3],
    });
  });

  test('an optional chain that ends early skips the rest of the chain and its arguments', () => {
    assertWithAndWithoutReplacedMethods({
      program() {
        let calls = 0;
        const call = (none) => [
          none?.push(calls++),
          none?.list.push(calls++),
          none?.list.map(calls++).join(calls++).length,
          none?.[0].push(calls++),
          none?.().push(calls++),
          {}.push?.(calls++),
        ];
        return [call(null).every((result) => result === undefined), calls];
      },
      returns: [true, 0],
    });
  });

  test('an optional chain that does not end early makes its calls', () => {
    assertWithAndWithoutReplacedMethods({
      program() {
        const call = (holder) => [holder?.list.map(String).join('-'), holder.list?.at(0), holder.list.push?.(3)];
        return [...call({ list: [1, 2] }), Math?.max(1, 2), Math.max?.(1, 2)];
      },
      returns: ['1-2', 1, 3, 2, 2],
    });
  });

  test('any expression can be a receiver', () => {
    assertWithAndWithoutReplacedMethods({
      program: `async () => [
        (0, [1]).at(0),
        (null ?? [2]).at(0),
        (true ? [3] : []).at(0),
        (await [4]).at(0),
        new Array(1).fill(5).at(0),
        [6] /* a.comment */ . /* another.one */ at(0),
        7..toFixed(),
        \`\${[8].join()}\`.trim(),
        new (Array.bind(null, 9))().length,
      ]`,
      returns: [1, 2, 3, 4, 5, 6, '7', '8', 9],
    });
  });

  test('a comment in an optional chain does not change where the chain ends', () => {
    assertUnchanged({ program: '() => typeof null?.list . /* a.comment */ push(1)', returns: 'undefined' });
  });
});

test('every line of the bundle moves down by the same number of lines, as source maps assume', () => {
  const lines = ['const list = [', '  Object', '    .keys({}),', ']', '  .map(String);', 'new', 'Set(list); // Last.'];
  const linesAdded = (code) => takeOriginals(code, prelude).split('\n').length - code.split('\n').length;
  assert.equal(linesAdded(lines.join('\n')), linesAdded(lines.join(' ')));
});
