// A precompiled worker loads modules as a spawned one does, but compiles none that its template has seen.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { Module } from 'node:module';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { needsAddon, range, rejection, testOnce, testPrecompiled } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { bodyOf, sourceOf } from '../helpers/source.js';

/** Resolves to what a job returns, which must be the same in a precompiled and in a spawned worker. */
async function underBoth(kit, build, target, options) {
  const [precompiled, spawned] = await Promise.all(
    ['precompiled', 'spawn'].map((launch) => kit.run(build(kit.template({ ...options, launch })), target).call()),
  );
  assert.deepEqual(precompiled, spawned);
  return precompiled;
}

/** A template shares a file's text only once the file has been left alone for two seconds. */
const untilSettled = (path) => until(() => Date.now() - statSync(path).ctimeMs > 3000);

testPrecompiled('stacks, source maps, `require.cache` and every kind of import look as under spawn', async (kit) => {
  const main = './modules/main.mjs';
  const seen = await underBoth(kit, (warm) => warm.require(main), main, {
    execArgv: ['--enable-source-maps', '--no-warnings'],
  });
  assert.deepEqual([seen.named, seen.data, seen.cache.length], ['named', { list: [1, 2] }, 5]);
  assert.match(seen.stacks[1][1], /inner\.ts:5/);
});

testPrecompiled('a missing export and `import.meta.resolve` with a URL behave as under spawn', async (kit) => {
  const folder = kit.folder();
  write(folder, 'lacking.cjs', 'module.exports = {};');
  write(folder, 'wanting.mjs', `import { name } from './lacking.cjs';`);
  const source = sourceOf('precompile/missing-export.js');
  const main = write(folder, 'main.mjs', source);
  const options = { execArgv: ['--experimental-import-meta-resolve'] };
  assert.match((await underBoth(kit, (warm) => warm.require(main), main, options))[0], /sub\/a\.js$/);
});

const FUNCTIONS = `[${range(3000).map((n) => `function (a) { return [a + ${n}, a * 2, a - 1].join(); }`)}]`;
const LARGE = { 'large.cjs': `exports.all = ${FUNCTIONS};`, 'large.mjs': `export const all = ${FUNCTIONS};` };

/** Whether calling the module's functions made V8 compile them. */
const COMPILES = bodyOf(async ({ args, require }) => {
  const { all } = await import(args[0]);
  const size = () => require('node:v8').getHeapCodeStatistics().bytecode_and_metadata_size;
  const before = size();
  for (const one of all) one(1);
  return size() - before > 50 * all.length;
});

testPrecompiled(
  "compiled code survives the compaction of a large template, and V8's flags are as under spawn",
  async (kit) => {
    const path = write(kit.folder(), 'large.cjs', LARGE['large.cjs']);
    const build = (warm) => warm.require(path).require('typescript5');
    assert.equal(await kit.rpc(build(kit.template()), './jobs.js#exec').call(COMPILES, path), false);
    const look = `globalThis.look = () => require('v8').cachedDataVersionTag()`;
    await underBoth(kit, (warm) => build(warm).eval(look), { global: 'look' });
  },
);

for (const [name, source] of Object.entries(LARGE)) {
  testPrecompiled(
    `the functions of ${name} are compiled already, if a step or an earlier worker loaded it`,
    async (kit) => {
      const path = write(kit.folder(), name, source);
      const compiles = (warm) => kit.rpc(warm, './jobs.js#exec').call(COMPILES, path);
      assert.equal(await compiles(kit.template().require(path)), false);
      for (const warm of [kit.template(), kit.template({ launch: 'fork', precompile: true })]) {
        assert.equal(await compiles(warm), true);
        await until(async () => !(await compiles(warm)), 'a worker that compiles nothing', 10_000);
      }
    },
  );
}

testPrecompiled('`exclude` leaves a package to each worker', async (kit) => {
  const folder = kit.folder();
  const paths = ['in', 'out'].map((name) => write(folder, `node_modules/${name}/index.js`, LARGE['large.cjs']));
  const pool = kit.run(kit.template({ precompile: { exclude: ['out'] } }).require(...paths), './jobs.js#exec');
  assert.deepEqual([await pool.call(COMPILES, paths[0]), await pool.call(COMPILES, paths[1])], [false, true]);
  assert.throws(() => kit.template({ precompile: { exclude: 'out' } }), /`precompile` must be a boolean, or/);
});

function writePackage(kit) {
  const folder = kit.folder();
  const exports = { special: './special.js', default: './usual.js' };
  write(folder, 'node_modules/dual/package.json', JSON.stringify({ exports }));
  for (const name of ['special', 'usual']) write(folder, `node_modules/dual/${name}.js`, `exports.name = '${name}';`);
  write(folder, 'plain.js', 'exports.name = "js";');
  write(folder, 'plain.own', 'exports.name = "own";');
  write(folder, 'data.json', '"parsed"');
  write(folder, 'text.mjs', 'export const name = "js";');
  write(
    folder,
    'required.cjs',
    'module.exports = [require("dual").name, require("./plain").name, require("./data.json")];',
  );
  return write(
    folder,
    'main.mjs',
    `import required from './required.cjs'; import dual from 'dual'; import { name } from './text.mjs';
     export default () => [...required, dual.name, name, globalThis.seen?.filter((one) => !one.includes('jobs'))].join(' ');`,
  );
}

const hasHooks = 'registerHooks' in Module;
const HOOKS = {
  'a new first extension': [
    `const { extensions } = require, { '.js': js } = extensions;
     delete extensions['.js'];
     Object.assign(extensions, { '.own': js, '.js': js });`,
    /^usual own /,
  ],
  'a wrapper of `_compile`': [
    `const { prototype } = require('module'), { _compile } = prototype;
     prototype._compile = function (text, ...rest) { return _compile.call(this, text.replace('"js"', '"changed"'), ...rest); };`,
    /^usual changed /,
  ],
  'a wrapper of `readFileSync`': [
    `const fs = require('fs'), { readFileSync } = fs;
     fs.readFileSync = (path, ...rest) => (String(path).endsWith('data.json') ? '"faked"' : readFileSync(path, ...rest));`,
    / faked /,
  ],
  'an asynchronous hook': [
    `require('module').register('data:text/javascript,' + encodeURIComponent(
      'export const load = (url, context, next) => url.endsWith("text.mjs") ? { format: "module", source: "export const name = 1", shortCircuit: true } : next(url, context)'));`,
    / usual 1/,
  ],
  ...(hasHooks && {
    'a hook that changes conditions': [
      `require('module').registerHooks({
        resolve: (specifier, context, next) => next(specifier, { ...context, conditions: ['special', ...context.conditions] }),
      });`,
      / special js/,
    ],
    'a hook that sees every load': [
      `globalThis.seen = [];
       require('module').registerHooks({ load: (url, context, next) => (seen.push(url.split('/').at(-1)), next(url, context)) });`,
      /main.mjs,.*text.mjs,.*plain.js,data.json/,
    ],
  }),
};

testPrecompiled('a hook that only workers install has the effect that it has under spawn', async (kit) => {
  const main = writePackage(kit);
  await untilSettled(main);
  for (const [name, [hook, expected]] of Object.entries(HOOKS)) {
    // The template learns from a run without the hook.
    const build = (warm) => warm.eval(`if (process.ppid !== ${process.pid}) { ${hook} }`).require(main);
    assert.match(await underBoth(kit, build, main, { execArgv: ['--no-warnings'] }), expected, name);
  }
});

testPrecompiled('a worker gets a file as it is now', async (kit) => {
  const main = writePackage(kit);
  await untilSettled(main);
  const folder = join(main, '..');
  const warm = kit.template().require(main);
  const inNewWorker = () => kit.rpc(warm, main).call();
  assert.equal(await inNewWorker(), 'usual js parsed usual js ');
  write(folder, 'text.mjs', 'export const name = "JS";');
  write(folder, 'data.json', '"PARSED"');
  rmSync(join(folder, 'plain.js'));
  write(folder, 'plain/index.js', 'exports.name = "moved";');
  assert.equal(await inNewWorker(), 'usual moved PARSED usual JS ');
  write(folder, 'text.mjs', 'export const');
  assert.match((await rejection(inNewWorker())).message, /step 1, require.*failed: Unexpected/);
});

const BRANCHES = 'module.exports = (n = 1) => { if (n < 0) { return "negative"; } return "positive"; };';
const functionsIn = (scripts, path) => scripts.find(({ url }) => url.endsWith(path))?.functions;

testPrecompiled('coverage that a step starts counts the same blocks as under spawn', async (kit) => {
  const path = write(kit.folder(), 'branches.cjs', BRANCHES);
  const start =
    `const functionsIn = ${functionsIn};` +
    bodyOf(async ({ args, functionsIn, require }) => {
      const session = new (require('node:inspector/promises').Session)();
      session.connect();
      await session.post('Profiler.enable');
      await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });

      globalThis.take = async () => functionsIn((await session.post('Profiler.takePreciseCoverage')).result, args[0]);
    });
  const functions = await underBoth(kit, (warm) => warm.eval(start, path).warm(path), { global: 'take' });
  assert.deepEqual(
    functions[1].ranges.map(({ count }) => count),
    [1, 0],
  );
});

testPrecompiled('so does NODE_V8_COVERAGE', async (kit) => {
  const path = write(kit.folder(), 'branches.cjs', BRANCHES);
  const reports = [];
  for (const launch of ['precompiled', 'spawn']) {
    const folder = kit.folder();
    const pool = kit.rpc(
      kit.template({ launch, env: { ...process.env, NODE_V8_COVERAGE: folder } }).require(path),
      path,
    );
    await pool.call();
    const [{ pid }] = pool.stats().workers;
    await pool.close();
    const name = readdirSync(folder).find((one) => one.includes(`-${pid}-`));
    reports.push(functionsIn(JSON.parse(readFileSync(join(folder, name), 'utf8')).result, path));
  }
  assert.deepEqual(reports[0], reports[1]);
  assert.equal(reports[0][1].isBlockCoverage, true);
});

testOnce(
  "`launch: 'precompiled'` says why it is not possible",
  async (kit) => {
    const { code, message } = await rejection(
      kit.template({ launch: 'precompiled', execArgv: ['--no-addons'] }).ready(),
    );
    assert.deepEqual([code, /addon .* did not load/.test(message)], ['ERR_FORK_UNSAFE', true]);
  },
  needsAddon,
);
