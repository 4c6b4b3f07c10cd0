// Projects that Yarn installs with Plug'n'Play, where packages stay in zip files and there is no node_modules.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { testForked } from '../helpers/harness.js';
import { createProject, tarball, toolPath } from '../helpers/project.js';

const slow = { timeout: 300_000 };

/** Installs the project, and resolves to what its main.js prints under `yarn node`. */
async function reportUnderYarn(kit, type, files, settings = {}) {
  const dependencies = { warmfork: `file:${tarball()}`, ms: '2.1.3' };
  const project = createProject(kit, {
    'package.json': JSON.stringify({ type, dependencies }),
    'yarn.lock': '',
    ...files,
  });
  rmSync(project.path('node_modules'), { recursive: true });
  const registry = execFileSync('npm', ['config', 'get', 'registry'], { encoding: 'utf8' }).trim();
  const env = {
    NODE_EXTRA_CA_CERTS: process.env.CA_CERTS_FOR_NPM,
    NODE_NO_WARNINGS: '1',
    YARN_NPM_REGISTRY_SERVER: registry,
    YARN_UNSAFE_HTTP_WHITELIST: new URL(registry).hostname,
    YARN_GLOBAL_FOLDER: kit.folder(),
    YARN_ENABLE_TELEMETRY: '0',
    YARN_ENABLE_SCRIPTS: '0',
    YARN_ENABLE_IMMUTABLE_INSTALLS: '0',
    ...settings,
  };
  const yarn = toolPath('@yarnpkg/cli-dist/bin/yarn.js');
  await project.run([yarn, 'install'], env);
  return project.report([yarn, 'node', 'main.js'], env);
}

const USE = `
  const warm = template().require('ms', './work.js');
  Promise.all([run(warm, './work.js#inMs').call('1s'), run(warm, 'ms').call('2s'), warm.ready()])
    .then((outcome) => console.log(JSON.stringify(outcome)));`;

const AS_MODULES = {
  'main.js': `import { run, template } from 'warmfork'; ${USE}`,
  'work.js': `import ms from 'ms'; import { isWorker } from 'warmfork/worker'; export const inMs = (text) => isWorker() && ms(text);`,
};

testForked(
  'an ESM program spawns under Yarn PnP, and forks with the setting that `reason` names',
  async (kit) => {
    const [one, two, { launch, reason }] = await reportUnderYarn(kit, 'module', AS_MODULES);
    assert.deepEqual([one, two, launch], [1000, 2000, 'spawn']);
    assert.match(reason, /^Yarn PnP .*`nodeLinker: pnpm`/);
    assert.equal((await reportUnderYarn(kit, 'module', AS_MODULES, { YARN_NODE_LINKER: 'pnpm' }))[2].launch, 'fork');
  },
  slow,
);

testForked(
  'a CommonJS program forks under Yarn PnP without its ESM loader, and steps can name packages',
  async (kit) => {
    const files = {
      'main.js': `const { run, template } = require('warmfork'); ${USE}`,
      'work.js': `exports.inMs = (text) => require('warmfork/worker').isWorker() && require('ms')(text);`,
    };
    const [one, two, { launch }] = await reportUnderYarn(kit, 'commonjs', files, { YARN_PNP_ENABLE_ESM_LOADER: '0' });
    assert.deepEqual([one, two, launch], [1000, 2000, 'fork']);
  },
  slow,
);
