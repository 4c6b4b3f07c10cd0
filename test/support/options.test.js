import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ncpu, ncpuSync, run, template } from 'warmfork';
import { resolvePoolOptions } from '../../dist/src/pool/settings/pool-settings.js';
import { inheritableFlags, inheritableNodeOptions } from '../../dist/src/launch/node-flags.js';
import { parseTarget } from '../../dist/src/support/options/target.js';

const refuses = (action, message) =>
  assert.throws(action, { name: 'WarmforkError', code: 'ERR_INVALID_OPTION', message });
const sizes = (options) => resolvePoolOptions('w', options).sizes;

test('an unknown option is refused with the nearest right one', () => {
  const nearest = {
    on_event: 'onEvent',
    timeout: 'timeoutMs',
    maxThreads: 'max',
    minWorkers: 'idle',
    stopMs: 'stop',
    retrys: 'retries',
    execargv: 'execArgv',
  };
  for (const [wrong, right] of Object.entries(nearest)) {
    refuses(() => run('w', { [wrong]: 1 }), `run() has no option \`${wrong}\`. Did you mean \`${right}\`?`);
  }
  refuses(() => run('w', { constructor: 1 }), /Its options are: max, idle/);
  refuses(() => template({ lunch: 'fork' }), /Did you mean `launch`/);
});

test("another pool's option is refused with warmfork's equivalent, and not with a list of all options", () => {
  refuses(() => run('w', { idleTimeout: 1 }), /has no option `idleTimeout`. Did you mean `stop`\? It is in seconds/);
  refuses(() => run('w', { resourceLimits: {} }), /Did you mean `limits`\? Its `memoryMb`/);
  refuses(() => run('w', { workerData: 1 }), /sendArg\(\)/);
  refuses(() => run('w', { taskQueue: [] }), /`priority`, an option of pool.with\(\)/);
  refuses(() => template({ maxThreads: 1 }), /`max`, an option of run\(\)/);
  refuses(() => template({ size: 1 }), /Its options are: launch/);
});

test('an invalid value is refused with its option', () => {
  const wrong = {
    max: [0, 1.5, '4', null, NaN],
    idle: [-1, Infinity],
    load: [0],
    start: [-1, '100', 'soon', NaN],
    stop: ['10 days'],
    async: [1],
    init: [() => {}, ''],
    onEvent: ['name'],
    timeoutMs: [0, '1s'],
    graceMs: [-1],
    retries: [0.5],
    launch: ['thread'],
    execArgv: ['--flag', [1]],
    base: [new URL('https://example.com/')],
  };
  for (const [name, values] of Object.entries(wrong)) {
    for (const value of values) refuses(() => run('w', { [name]: value }), new RegExp(`^\`${name}\` must be`));
  }
  refuses(() => run('w', 4), /must be an object/);
  refuses(() => run(() => {}), /A target must be/);
});

test("passing ncpu() for `max` points to 'cpus'", async () => {
  const pending = ncpu();
  for (const max of [pending, await pending]) refuses(() => run('w', { max }), /max: 'cpus'/);
});

test('sizes must be in order', () => {
  refuses(() => run('w', { idle: 3, max: 2 }), /`idle` \(3\) must not be above `max` \(2\)/);
  refuses(() => run('w', { idle: 2, maxIdle: 1 }), /above `maxIdle`/);
  refuses(() => run('w', { maxIdle: 5 }), /`maxIdle` \(5\) must not be above `max` \(4\)/);
});

test('the defaults are those of the original', () => {
  assert.deepEqual(sizes({}), {
    max: 4,
    idle: 0,
    maxIdle: 4,
    load: 2,
    maxJobs: Infinity,
    maxStarts: Infinity,
    startMs: 100,
    stopMs: 10_000,
  });
  assert.equal(sizes({ idle: 6 }).max, 6);
  assert.equal(sizes({ max: 'cpus' }).max, ncpuSync().cpus);
});

test('`start` and `stop` are seconds, or have a unit', () => {
  const given = [0, 1.5, '100ms', '10s', '2m', Infinity];
  assert.deepEqual(
    given.map((start) => sizes({ start }).startMs),
    [0, 1500, 100, 10_000, 120_000, Infinity],
  );
});

test('a bare number that looks like milliseconds warns once', (t) => {
  const { mock } = t.mock.method(process, 'emitWarning', () => {});
  for (const options of [{ start: 29, stop: 999 }, { start: '30s' }, { start: 30 }, { start: 100 }, { stop: 1000 }])
    sizes(options);
  assert.deepEqual(
    mock.calls.map((call) => call.arguments[0].split('.')[0]),
    ['`start: 30` is in seconds', '`stop: 1000` is in seconds'],
  );
});

test('a target splits at its last #, if an identifier follows', () => {
  const targets = [
    ['./a.js#fn', './a.js', 'fn'],
    ['./a#b.js#fn', './a#b.js', 'fn'],
    ['./a#b.js', './a#b.js', undefined],
    ['#internal', '#internal', undefined],
    ['#internal#größe', '#internal', 'größe'],
    [new URL('file:///a%23.js#größe'), 'file:///a%23.js', 'größe'],
    [{ module: './a#b', export: 'c d' }, './a#b', 'c d'],
  ];
  for (const [target, module, name] of targets) assert.deepEqual(parseTarget(target), { module, export: name });
  assert.deepEqual(parseTarget({ global: 'fn' }), { global: 'fn' });
  refuses(() => parseTarget({ module: 'a', exports: 'fn' }), /A target must be/);
});

test('flags that would break a worker are not inherited', () => {
  const flags = [
    '-e',
    'code()',
    '--max-old-space-size=64',
    '--inspect-brk=9',
    '--import',
    'tsx',
    '--watch-path',
    'src',
  ];
  flags.push('--test', '--input-type', 'module', '--test_name_pattern=x', '--no-warnings', '-p', '1');
  assert.deepEqual(inheritableFlags(flags), ['--max-old-space-size=64', '--import', 'tsx', '--no-warnings']);
  assert.equal(inheritableNodeOptions('--inspect=0 -r "/a  --inspect/b.js"'), '-r "/a  --inspect/b.js"');
});
