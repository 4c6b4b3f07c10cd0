// The rewrite of globals, of static functions and of Node's modules.
import { describe, test } from 'node:test';
import { assertSurvives, assertUnchanged } from '../helpers/rewrite.js';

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
