import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { testForked } from '../helpers/harness.js';
import { createProject, tarball, toolPath, unpack } from '../helpers/project.js';
import { bodyOf, sourceOf } from '../helpers/source.js';

const WORK = `import { isWorker } from 'warmfork/worker';
  export const add = (a, b) => isWorker() && a + b;
  export const unused = () => 0;`;

/** Leaves `outcome`, which is RIGHT if all went well. */
const USE = `
  const pool = run(template().require('./work.mjs'), './work.mjs#add');
  const outcome = [await pool.call(1, 2), (await pool.ready()).launch];`;
const RIGHT = [3, 'fork'];

const IMPORT = `import { run, template } from 'warmfork';`;
const REQUIRE = `const { run, template } = require('warmfork');`;
const PRINT = 'console.log(JSON.stringify(outcome));';
const BASICS = {
  'work.mjs': WORK,
  'main.mjs': IMPORT + USE + PRINT,
  'main.cjs': `${REQUIRE} (async () => { ${USE} ${PRINT} })();`,
};

const basicProject = (kit, files, tools) => createProject(kit, { ...BASICS, ...files }, tools);

testForked(
  'ESM and CommonJS parents fork, and share one copy; without require(esm) there is a CommonJS build',
  async (kit) => {
    const same = `import('warmfork').then(({ run }) => console.log(run === require('warmfork').run));`;
    const project = basicProject(kit, { 'same.cjs': same });
    for (const args of [['main.mjs'], ['main.cjs'], ['--no-experimental-require-module', 'main.cjs']]) {
      assert.deepEqual(await project.report(args), RIGHT);
    }
    assert.equal(await project.report(['same.cjs']), true);
  },
);

testForked('a parent that esbuild has bundled with warmfork as external forks', async (kit) => {
  const project = basicProject(kit, { 'either.js': `${IMPORT} (async () => { ${USE} ${PRINT} })();` });
  for (const [format, out] of Object.entries({ esm: 'out.mjs', cjs: 'out.cjs' })) {
    const flags = ['--bundle', '--platform=node', '--external:warmfork', `--format=${format}`, '--log-level=error'];
    execFileSync(toolPath('.bin/esbuild'), ['either.js', ...flags, `--outfile=${out}`], { cwd: project.path() });
    assert.deepEqual(await project.report([out]), RIGHT);
  }
});

testForked(
  "a pnpm workspace's package runs a worker from a package that is linked to it",
  async (kit) => {
    const warmfork = `file:${tarball()}`;
    const project = createProject(kit, {
      'pnpm-workspace.yaml': 'packages: [app, jobs]',
      'app/package.json': JSON.stringify({ name: 'app', dependencies: { warmfork, jobs: 'workspace:*' } }),
      'app/main.mjs': BASICS['main.mjs'].replaceAll('./work.mjs', 'jobs'),
      'jobs/package.json': JSON.stringify({ name: 'jobs', exports: './work.mjs', dependencies: { warmfork } }),
      'jobs/work.mjs': WORK,
    });
    rmSync(project.path('node_modules'), { recursive: true });
    const install = [
      toolPath('pnpm/bin/pnpm.cjs'),
      'install',
      '--prefer-offline',
      '--ignore-scripts',
      '--no-frozen-lockfile',
    ];
    await project.run(install, { NODE_EXTRA_CA_CERTS: process.env.CA_CERTS_FOR_NPM });
    assert.deepEqual(await project.report(['app/main.mjs']), RIGHT);
  },
  { timeout: 300_000 },
);

testForked('a warmfork that is linked into the project works, with and without --preserve-symlinks', async (kit) => {
  const project = basicProject(kit);
  renameSync(project.path('node_modules/warmfork'), project.path('linked'));
  symlinkSync(project.path('linked'), project.path('node_modules/warmfork'));
  for (const flags of [[], ['--preserve-symlinks']])
    assert.deepEqual(await project.report([...flags, 'main.mjs']), RIGHT);
});

const VALUES = bodyOf(async ({ expect, run }) => {
  const values = [new Map([[1, new Date(5)]]), { list: [Buffer.from('x')] }];
  expect(await run({ global: 'structuredClone' }).call(values[0])).toEqual(values[0]);
  expect((await run({ global: 'Object' }).call(values[1])).list[0].toString()).toBe('x');
  await expect(run({ global: 'BigInt' }).call('x')).rejects.toThrow(SyntaxError);
});
/** Jest and Vitest allow a test five seconds, which a busy machine can exceed. */
const PATIENT = '--testTimeout=60000';
const expectations = (clock) => `
  test('forks', async () => { ${USE} expect(outcome).toEqual(${JSON.stringify(RIGHT)}); ${VALUES} });
  test('with fake timers', async () => { ${clock}.useFakeTimers(); ${USE} await pool.close(); expect(outcome[0]).toBe(3); });`;

testForked('inside Jest, in its own process and in its workers, as CommonJS and as ESM', async (kit) => {
  const test = REQUIRE + expectations('jest');
  const asModule = `import { jest } from '@jest/globals'; ${IMPORT} ${expectations('jest')}`;
  const project = basicProject(kit, {
    'package.json': '{}',
    'a.test.js': test,
    'b.test.js': test,
    'c.test.mjs': asModule,
  });
  const jest = [toolPath('jest/bin/jest.js'), '--no-cache', PATIENT, `--cacheDirectory=${kit.folder()}`];
  for (const args of [
    [...jest, '-i', 'test.js'],
    [...jest, '-w', '2', 'test.js'],
  ]) {
    const { stderr } = await project.run(args);
    assert.match(stderr, /Tests: +4 passed/);
    assert.doesNotMatch(stderr, /did not exit|failed to exit/);
  }
  assert.match((await project.run(['--experimental-vm-modules', ...jest, 'test.mjs'])).stderr, /Tests: +2 passed/);
});

testForked("inside Vitest's processes and threads", async (kit) => {
  const test = `import { expect, test, vi } from 'vitest'; ${IMPORT} ${expectations('vi')}`;
  const project = basicProject(kit, { 'a.test.js': test }, ['vitest']);
  for (const pool of ['forks', 'threads', 'vmThreads']) {
    assert.match(
      (await project.run([toolPath('vitest/vitest.mjs'), 'run', PATIENT, `--pool=${pool}`])).stdout,
      /Tests +2 passed/,
    );
  }
});

testForked('inside node --test, whose coverage has what workers ran', async (kit) => {
  const test = `import { test } from 'node:test'; import assert from 'node:assert'; ${IMPORT}
    test('forks', async () => { ${USE} assert.deepEqual(outcome, ${JSON.stringify(RIGHT)}); });`;
  const project = basicProject(kit, { 'a.test.mjs': test });
  const { stdout } = await project.run(['--test', '--test-reporter=tap', '--experimental-test-coverage']);
  assert.match(stdout, /# pass 1\n/);
  assert.match(stdout, /work\.mjs +\| +100\.00 +\| +[\d.]+ +\| +50\.00/);
});

testForked('NODE_V8_COVERAGE counts what forked workers ran', async (kit) => {
  const [project, folder] = [basicProject(kit), kit.folder()];
  assert.deepEqual(await project.report(['main.mjs'], { NODE_V8_COVERAGE: folder }), RIGHT);
  const functions = readdirSync(folder)
    .flatMap((name) => JSON.parse(readFileSync(`${folder}/${name}`, 'utf8')).result)
    .flatMap((script) => (script.url.endsWith('/work.mjs') ? script.functions : []));
  const calls = (name) =>
    functions.reduce((sum, one) => sum + (one.functionName === name ? one.ranges[0].count : 0), 0);
  assert.deepEqual([calls('add'), calls('unused')], [1, 0]);
});

testForked('under --watch the program forks, and forks again after a change', async (kit) => {
  const project = basicProject(kit);
  const watcher = project.start(['--watch', '--watch-preserve-output', 'main.mjs']);
  await watcher.printed(/\[3,"fork"]\n.*Completed running/s);
  project.write({ 'main.mjs': BASICS['main.mjs'].replace('call(1, 2)', 'call(2, 2)') });
  await watcher.printed(/\[4,"fork"]\n.*Completed running/s);
});

testForked('under --inspect only the parent listens, and preloads reach the workers', async (kit) => {
  const project = basicProject(kit, {
    'first.cjs': 'globalThis.first = 10;',
    'second.mjs': 'globalThis.second = await Promise.resolve(20);',
    'work.mjs': 'export const add = () => globalThis.first + globalThis.second;',
  });
  const NODE_OPTIONS = '--require ./first.cjs --inspect=127.0.0.1:0 --import ./second.mjs';
  const { stdout, stderr } = await project.run(['--inspect=127.0.0.1:0', 'main.mjs'], { NODE_OPTIONS });
  assert.deepEqual([JSON.parse(stdout), stderr.match(/Debugger listening/g).length], [[30, 'fork'], 1]);
});

testForked('a pool works inside a worker, and inside a worker thread', async (kit) => {
  const project = basicProject(kit, {
    'inner.mjs': `${IMPORT} export default async () => { ${USE} return outcome; };`,
    'nested.mjs': `${IMPORT} const outcome = await run(template().require('./inner.mjs'), './inner.mjs').call(); ${PRINT}`,
    'thread.mjs': `import { Worker } from 'node:worker_threads'; new Worker('./main.mjs');`,
  });
  for (const main of ['nested.mjs', 'thread.mjs']) assert.deepEqual(await project.report([main]), RIGHT);
});

testForked(
  "two copies each run pools, a worker may import either, and neither takes the other's template",
  async (kit) => {
    const project = basicProject(kit, {
      'library/index.mjs': `export * from 'warmfork'; ${IMPORT} ${USE} export { outcome };`,
      'library/work.mjs': WORK,
      'both.mjs': sourceOf('package/two-copies.js'),
    });
    unpack(project.path('library/node_modules/warmfork'));
    const [outcome, sums, message] = await project.report(['both.mjs']);
    assert.deepEqual([outcome, sums], [RIGHT, [2, 4]]);
    assert.match(message, /another copy of warmfork/);
  },
);
