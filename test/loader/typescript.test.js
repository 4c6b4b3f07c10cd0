import assert from 'node:assert/strict';
import { testBoth, testForked } from '../helpers/harness.js';
import { createProject, toolPath } from '../helpers/project.js';
import { sourceOf } from '../helpers/source.js';

const stripsTypes = Boolean(process.features.typescript);

const WORKER = {
  'work.ts': sourceOf('typescript/work.ts'),
  'shape.ts': sourceOf('typescript/shape.ts'),
  'late.ts': sourceOf('typescript/late.ts'),
  'legacy.cts': `const { unit }: { unit: string } = require('./unit.cjs'); module.exports = { unit };`,
  'unit.cts': `exports.unit = 'm2' as string;`,
};

const main = (launch, target = './work.ts') => sourceOf('typescript/main.js', { launch, target });

function assertWorks([launch, result, stack], wanted) {
  assert.deepEqual([launch, result], [wanted, 'area 9m2']);
  assert.match(stack, /RangeError: no such shape\n.*\/shape\.ts:6:/);
}

for (const compiler of ['esbuild', 'tsx', 'typescript=typescript5']) {
  testBoth(
    `a TypeScript worker runs, with .js specifiers and true stacks, where ${compiler} is installed`,
    async (kit) => {
      const project = createProject(kit, { ...WORKER, 'main.js': main(kit.launch) }, [compiler]);
      assertWorks(await project.report(['main.js']), kit.launch);
    },
  );
}

testForked('with no compiler, Node strips the types or the error says what to install', async (kit) => {
  const project = createProject(kit, { ...WORKER, 'main.js': main('fork', './work.js') });
  if (stripsTypes) assertWorks(await project.report(['main.js']), 'fork');
  else assert.match((await project.start(['main.js']).closed).stderr, /No worker could start.*npm install esbuild/);
});

testForked(
  'what Node cannot strip is compiled, or the error says to use tsx; a syntax error names its place',
  async (kit) => {
    const files = { 'enum.ts': 'enum Unit { m } export const measure = () => Unit.m;', 'bad.ts': '\nconst = 1;' };
    const project = createProject(
      kit,
      { ...files, 'enum.js': main('fork', './enum.ts'), 'bad.js': main('fork', './bad.ts') },
      ['esbuild'],
    );
    if (stripsTypes) assert.match((await project.start(['enum.js']).closed).stderr, /install tsx/);
    else assert.deepEqual(await project.report(['enum.js']), ['fork', 0, 0]);
    assert.match((await project.start(['bad.js']).closed).stderr, /bad\.ts:2/);
  },
);

const UNDER_TSX = {
  ...WORKER,
  'tsconfig.json': '{ "compilerOptions": { "paths": { "@/*": ["./*"] } } }',
  'late.ts': `import { prefix } from '@/prefix'; enum Word { area } export const label = prefix + Word[0] + ' ';`,
  'prefix.ts': `export { prefix } from './named.cts';`,
  'named.cts': `export const prefix: string = '';`,
};

const tsxCli = `${toolPath('tsx')}/dist/cli.mjs`;
const waysToRunTsx = {
  'its command': [[tsxCli, 'main.ts']],
  '--import': [['--import', 'tsx', 'main.ts']],
  NODE_OPTIONS: [['main.ts'], { NODE_OPTIONS: '--import=tsx' }],
};

for (const [way, [args, env]] of Object.entries(waysToRunTsx)) {
  testBoth(`under tsx, by ${way}, workers get tsx's paths and enums`, async (kit) => {
    const project = createProject(kit, { ...UNDER_TSX, 'main.ts': main(kit.launch) }, ['tsx']);
    assertWorks(await project.report(args, { ...env, TSX_DISABLE_CACHE: '1' }), kit.launch);
  });
}

testForked('under tsx, a CommonJS project forks too', async (kit) => {
  const files = {
    'package.json': '{}',
    'work.ts': `import { area } from './shape'; export const measure = (shape: any) => \`area \${area(shape)}m2\`;`,
    'main.ts': main('fork').replace(/const pool.*/s, (body) => `void (async () => { ${body} })();`),
  };
  const project = createProject(kit, { ...WORKER, ...files }, ['tsx']);
  assertWorks(await project.report([tsxCli, 'main.ts'], { TSX_DISABLE_CACHE: '1' }), 'fork');
});

testForked('an imported TypeScript file that is CommonJS is compiled once', async (kit) => {
  const counting = `const real = require(${JSON.stringify(toolPath('esbuild'))});
    exports.stop = real.stop;
    exports.transformSync = (...args) => ((globalThis.compilations = (globalThis.compilations ?? 0) + 1), real.transformSync(...args));`;
  const project = createProject(kit, {
    'package.json': '{}',
    'node_modules/esbuild/index.js': counting,
    'work.ts': 'exports.measure = (): number => (globalThis as any).compilations ?? 0;',
    'main.mjs': main('fork'),
  });
  const count = stripsTypes ? 0 : 1;
  assert.deepEqual(await project.report(['main.mjs']), ['fork', count, count]);
});
