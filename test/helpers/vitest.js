// Runs Vitest on a small project, with warmfork's pool or with one of Vitest's own.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { range, ROOT, testForked } from './harness.js';
import { createProject, toolPath } from './project.js';
import { sourceOf } from './source.js';

const NODE = Number.parseInt(process.versions.node);
const VERSIONS = NODE < 22 ? [4] : [4, 5];
/** For slow tests. CI runs them on several Nodes, so between them both versions are tried. */
export const ONE_VERSION = NODE < 24 ? [4] : [5];
const OF_VITEST = ['vitest', '@vitest/coverage-v8', '@vitest/coverage-istanbul'];
const OTHER_TOOLS = ['jsdom', 'happy-dom', 'react', 'react-dom', '@testing-library/react'];

/** `test` is source text for Vitest's options, and may use `pool`. Files run one at a time, in the order of their names. */
export const configWith = (test = '', poolOptions = '') => `${sourceOf('vitest/config-parts.js')}
  const pool = poolWith(${poolOptions});
  export default { cacheDir: '.cache', test: { pool, maxWorkers: 1, testTimeout: 60_000, sequence: { sequencer: ByName }, ${test} } };`;

function createVitestProject(kit, version, files) {
  const project = createProject(kit, { 'vitest.config.js': configWith(), ...files });
  for (const name of [...OF_VITEST, ...OTHER_TOOLS]) {
    const isOf5 = version === 5 && OF_VITEST.includes(name);
    mkdirSync(dirname(project.path('node_modules', name)), { recursive: true });
    symlinkSync(
      isOf5 ? join(ROOT, 'test/tools/vitest5/node_modules', name) : toolPath(name),
      project.path('node_modules', name),
    );
  }
  const vitest = (args, env) => project.start([project.path('node_modules/vitest/vitest.mjs'), ...args], env);
  return {
    ...project,
    vitest,
    /** `outcomes` has a line for each test, and for each file that failed as a whole. */
    async runVitest(args = [], env = {}) {
      const reporters = ['--reporter=default', '--reporter=json', '--outputFile=report.json'];
      const ended = await vitest(['run', ...reporters, ...args], env).closed;
      const outcomes = JSON.parse(readFileSync(project.path('report.json'), 'utf8')).testResults.flatMap((file) => {
        const name = relative(project.path(), file.name);
        const tests = file.assertionResults.map(({ title, status }) => `${name}: ${title}: ${status}`);
        return file.message ? [...tests, `${name}: ${file.message.split('\n')[0]}`] : tests;
      });
      return { ...ended, output: ended.stdout + ended.stderr, outcomes: outcomes.toSorted() };
    },
  };
}

/** The body gets the kit, and a function that makes a project from its files. */
export function testEachVitest(name, body, { versions = VERSIONS, ...options } = {}) {
  for (const version of versions) {
    const run = (kit) => body(kit, (files) => createVitestProject(kit, version, files));
    testForked(`${name} [Vitest ${version}]`, run, options);
  }
}

export const GLOBALS = 'globals: true,';

export const IS_FORKED = `expect(process.title.startsWith('warmfork')).toBe(!process.env.POOL)`;

export const copies = (count, name, source) =>
  Object.fromEntries(range(count).map((index) => [name.replace('N', index), source]));

export const heavyPackage = (value) => ({
  'node_modules/heavy/package.json': '{ "name": "heavy" }',
  'node_modules/heavy/index.js': `exports.value = ${value};`,
});

/** Runs the project under both pools, and resolves to warmfork's run. */
export async function runBoth(project, args) {
  const [ours, theirs] = [await project.runVitest(args), await project.runVitest(args, { POOL: 'forks' })];
  assert.deepEqual([ours.code, ours.outcomes], [theirs.code, theirs.outcomes], ours.output);
  return ours;
}
