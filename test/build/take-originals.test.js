// Each test rewrites a small program as the build rewrites the runtime, and runs it in a fresh process. A `job` runs
// between the program's loading and its call, and replaces built-ins as a user's code might. A job is never rewritten.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { PRELUDE_NAME, takeOriginals } from '../../scripts/take-originals.js';

const [{ text: prelude }] = buildSync({
  entryPoints: [fileURLToPath(new URL('../../dist/worker-runtime/builtins/prelude.js', import.meta.url))],
  write: false,
  bundle: true,
  platform: 'node',
  format: 'iife',
  globalName: PRELUDE_NAME,
}).outputFiles;

/** The main function of the fresh process. It saves what it needs to answer, since the job may replace that too. */
async function loadAndCall() {
  const { readFileSync, writeSync } = require('node:fs');
  const { compileFunction } = require('node:vm');
  const { parse, stringify } = JSON;
  const [bundle, job] = parse(readFileSync(0, 'utf8'));
  const exports = {};
  compileFunction(bundle, ['require', 'exports'])(require, exports);
  compileFunction(`(${job})()`, ['require'])(require);
  try {
    writeSync(1, stringify({ returned: await exports.program() }));
  } catch (error) {
    writeSync(1, stringify({ threw: error.name }));
  }
}

/** The text of a method, as in `{ job() {} }`, needs a keyword to be an expression. */
const asExpression = (code) => String(code).replace(/^(?=\w+\()/, 'function ');

function run(bundle, job = () => {}) {
  const input = JSON.stringify([bundle, asExpression(job)]);
  return JSON.parse(execFileSync(process.execPath, ['-e', `(${loadAndCall})()`], { input, encoding: 'utf8' }));
}

/** A program is a function, or the text of one if the linter or the formatter would object to it. */
const asWritten = (program) => `'use strict'; exports.program = ${asExpression(program)};`;
const rewritten = (program) => takeOriginals(asWritten(program), prelude);

/** The job breaks the program as it is written, and does not break the rewritten one. */
function assertSurvives({ program, job, returns }) {
  assert.notDeepEqual(run(asWritten(program), job), { returned: returns }, 'The job has no effect on the program.');
  assert.deepEqual(run(rewritten(program), job), { returned: returns });
}

/** The rewrite makes no difference to what the program returns. */
function assertUnchanged({ program, job, returns }) {
  assert.deepEqual(run(asWritten(program), job), { returned: returns }, 'The program is wrong as it is written.');
  assert.deepEqual(run(rewritten(program), job), { returned: returns });
}

function breakArrayMethods() {
  for (const name of ['push', 'map', 'join', 'at', 'concat']) Reflect.set(Array.prototype, name, () => 'fake');
}

describe('globals', () => {
  test('a global that is replaced or deleted stays the original', () => {
    assertSurvives({
      program: () => [new WeakMap().has({}), parseInt('7'), typeof setImmediate, { URL }.URL.name],
      job() {
        globalThis.WeakMap = globalThis.parseInt = globalThis.URL = null;
        delete globalThis.setImmediate;
      },
      returns: [false, 7, 'function', 'URL'],
    });
  });

  test('`globalThis` stays the global object', () => {
    assertSurvives({
      program: () => globalThis.answer,
      job: () => Object.assign(globalThis, { answer: 42, globalThis: {} }),
      returns: 42,
    });
  });

  test("a property of `globalThis`, and a global of the job's own, are read as the job left them", () => {
    assertUnchanged({
      program: '() => [globalThis.parseInt(), addedByJob, typeof neverDefined]',
      job: () => Object.assign(globalThis, { parseInt: () => 'fake', addedByJob: 'added' }),
      returns: ['fake', 'added', 'undefined'],
    });
  });

  test('a global that the program assigns is really assigned', () => {
    assertUnchanged({
      program: `() => {
        escape = 'assigned';
        for (unescape of ['looped']);
        return [globalThis.escape, globalThis.unescape];
      }`,
      returns: ['assigned', 'looped'],
    });
  });
});

describe('static functions', () => {
  test('a static function that is replaced or deleted stays the original, whether it is called or passed on', () => {
    assertSurvives({
      program: () => [Object.keys({ a: 1 }), [[], 0].map(Array.isArray), Math.max(1, 2), String.raw`\n`],
      job() {
        Object.keys = Array.isArray = String.raw = () => 'fake';
        delete Math.max;
      },
      returns: [['a'], [true, false], 2, '\\n'],
    });
  });

  test('a static function that needs its class as `this` still gets it', () => {
    assertSurvives({
      program: async () => [await Promise.resolve('value'), Uint8Array.of(1, 2).length],
      job: () => (Promise.resolve = Uint8Array.of = () => 'fake'),
      returns: ['value', 2],
    });
  });

  test('a method that is read from a prototype stays the original', () => {
    assertSurvives({
      program: () => Object.prototype.toString.call(new Date()),
      job: () => Reflect.set(Object.prototype, 'toString', () => 'fake') && Reflect.set(Function.prototype, 'call', 0),
      returns: '[object Date]',
    });
  });

  test('a method that is called on its own prototype gets that prototype as `this`', () => {
    assertUnchanged({
      program: `() => [Object.prototype.hasOwnProperty('valueOf'), RegExp.prototype.toString()]`,
      returns: [true, '/(?:)/'],
    });
  });

  test('`call` and `bind` of a built-in class get that class as `this`', () => {
    assertUnchanged({ program: `() => [String.call(null, 1), new (Array.bind(null, 2))().length]`, returns: ['1', 2] });
  });

  test('a static property that is not a function is read anew each time', () => {
    assertUnchanged({ program: () => Error.stackTraceLimit, job: () => (Error.stackTraceLimit = 3), returns: 3 });
  });

  test("the program sees a job's `Error.prepareStackTrace`, which is a hook and not a built-in", () => {
    assertUnchanged({
      program: () => Error.prepareStackTrace.name,
      job: () => (Error.prepareStackTrace = function hookOfJob() {}),
      returns: 'hookOfJob',
    });
  });

  test('assigning or deleting a static function changes the real one', () => {
    assertUnchanged({
      program() {
        Math.sin = 'assigned';
        Math.cos &&= 'combined';
        delete Math.tan;
        const { sin, cos, tan } = Math;
        return [sin, cos, typeof tan];
      },
      returns: ['assigned', 'combined', 'undefined'],
    });
  });

  test('a static function that is the target of destructuring or of a loop is really assigned', () => {
    assertUnchanged({
      program() {
        [Math.sin, Math.cos = 'default', ...Math.tan] = ['first', undefined, 'rest'];
        ({ key: Math.exp } = { key: 'property' });
        for (Math.log of ['looped']);
        const { sin, cos, tan, exp, log } = Math;
        return [sin, cos, tan, exp, log];
      },
      returns: ['first', 'default', ['rest'], 'property', 'looped'],
    });
  });
});

describe('functions that look up other built-ins as they run', () => {
  test('`new Map` and `new Set` take their items when `set` and `add` are replaced', () => {
    assertSurvives({
      program: () => [new Map([['key', 'value']]).get('key'), new Set([1, 1, 2]).size],
      job: () => Reflect.set(Map.prototype, 'set', () => {}) && Reflect.set(Set.prototype, 'add', () => {}),
      returns: ['value', 2],
    });
  });

  test('`Promise.all` and `Promise.race` work when `Promise.resolve` is replaced', () => {
    assertSurvives({
      program: async () => {
        const promises = [1, 2].map(async (number) => number);
        return [await Promise.all(promises), await Promise.race(promises)];
      },
      job: () => (Promise.resolve = null),
      returns: [[1, 2], 1],
    });
  });

  test('`Buffer.from` works when `valueOf` is replaced', () => {
    assertSurvives({
      program: () => Buffer.concat([Buffer.from([104]), Buffer.from('i')]).toString(),
      job: () => Reflect.set(Object.prototype, 'valueOf', () => 'fake'),
      returns: 'hi',
    });
  });

  test('a property descriptor inherits nothing from `Object.prototype`', () => {
    assertSurvives({
      program: () => [Object.defineProperty({}, 'key', { value: 1 }).key, Reflect.defineProperty({}, 0, { value: 1 })],
      job: () => Reflect.set(Object.prototype, 'get', () => {}),
      returns: [1, true],
    });
  });

  test("a job's replacement is back in place after such a call", () => {
    assertUnchanged({
      program() {
        const { size } = new Set([]);
        return [size, Set.prototype['add'].name];
      },
      job: () => Reflect.set(Set.prototype, 'add', function fake() {}),
      returns: [0, 'fake'],
    });
  });
});

describe('process', () => {
  test('a function of `process` stays the original, and gets `process` as `this`', () => {
    assertSurvives({
      program: () =>
        new Promise((resolve) => {
          process.once('ping', () => resolve(typeof process.memoryUsage.rss()));
          process.nextTick(() => process.emit('ping'));
        }),
      job() {
        process.once = process.nextTick = process.memoryUsage.rss = null;
      },
      returns: 'number',
    });
  });

  test('`process.hrtime.bigint` stays the original', () => {
    assertSurvives({
      program: () => typeof process.hrtime.bigint(),
      job: () => (process.hrtime.bigint = () => 'fake'),
      returns: 'bigint',
    });
  });

  test('the platform and the versions stay the real ones', () => {
    assertSurvives({
      program: () => [process.platform, process.arch, process.version, process.versions.node, process.execPath],
      job() {
        for (const name of ['platform', 'arch', 'version', 'versions', 'execPath'])
          Object.defineProperty(process, name, { value: 'fake' });
      },
      returns: [process.platform, process.arch, process.version, process.versions.node, process.execPath],
    });
  });

  test('other properties of `process` are read anew each time', () => {
    assertUnchanged({
      program: () => [process.env.NAME, process.argv, process.cwd.name],
      job: () => Object.assign(process, { env: { NAME: 'new' }, argv: ['new'], cwd: function fake() {} }),
      returns: ['new', ['new'], 'fake'],
    });
  });

  test('the program calls the `emit` and `reallyExit` that a library such as signal-exit has patched', () => {
    assertUnchanged({
      program: () => [process.emit('event'), process.reallyExit(1)],
      job: () => (process.emit = process.reallyExit = () => 'patched'),
      returns: ['patched', 'patched'],
    });
  });
});

describe("Node's modules", () => {
  test("a module's function stays the original, and so does one of `util.types`", () => {
    assertSurvives({
      program() {
        const path = require('node:path');
        const util = require('node:util');
        return [path.basename('a/b'), util.types.isDate(new Date())];
      },
      job: () => (require('node:path').basename = require('node:util').types.isDate = () => 'fake'),
      returns: ['b', true],
    });
  });

  test('a function of `fs` reads real files when the binding is patched, as mock-fs does it', () => {
    assertSurvives({
      program() {
        const fs = require('node:fs');
        return fs.statSync('.').isDirectory();
      },
      job() {
        process.noDeprecation = true;
        process.binding('fs').stat = null;
      },
      returns: true,
    });
  });

  test('a function of `fs` keeps its own properties when the program calls it too', () => {
    assertUnchanged({
      program() {
        const fs = require('node:fs');
        return fs.realpathSync.native('.') === fs.realpathSync('.');
      },
      returns: true,
    });
  });

  test('a module that is loaded on demand has its original functions, even if the job loaded it first', () => {
    assertSurvives({
      program: () => typeof process.getBuiltinModule('node:v8').cachedDataVersionTag(),
      job: () => (require('node:v8').cachedDataVersionTag = () => 'fake'),
      returns: 'number',
    });
  });

  test("a call that only has `getBuiltinModule` and a module's name as its arguments is still made", () => {
    assertUnchanged({
      program: () => Array.of('node:v8', process.getBuiltinModule).length,
      returns: 2,
    });
  });

  test('a package is required where the program requires it, so that a missing one can be caught', () => {
    assertUnchanged({
      program() {
        try {
          const optional = require('./not-installed.cjs');
          return optional.version;
        } catch (error) {
          return error.code;
        }
      },
      returns: 'MODULE_NOT_FOUND',
    });
  });
});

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
