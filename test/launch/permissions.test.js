// Programs under Node's permission model. Each test follows the error's advice, and then expects the program to work.
import assert from 'node:assert/strict';
import { bundleAlone } from '../helpers/bundle.js';
import { write } from '../helpers/files.js';
import { testForked } from '../helpers/harness.js';
import { createProject } from '../helpers/project.js';
import { sourceOf } from '../helpers/source.js';

const MODEL = process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission';
const [major, minor] = process.versions.node.split('.').map(Number);
const NETWORK = major > 26 || (major === 26 && minor >= 11) ? ['--allow-net'] : [];
const WORK = 'export default () => 1;';

const mainFor = (module) => sourceOf('launch/call-once.js', { target: module });

/** The flags in the sentence that starts with "Add". */
const advisedFlags = (message) => /Add (.*?)(\. |\.$| to )/.exec(message)[1].split(' ');

testForked('the error names every flag that workers need, and the one that lets them fork', async (kit) => {
  const project = createProject(kit, { 'main.js': mainFor('./work.js'), 'work.js': WORK });
  const under = (...flags) =>
    project.report(['--no-warnings', MODEL, `--allow-fs-read=${project.path('*')}`, ...flags, 'main.js']);
  const { message } = await under();
  assert.deepEqual(advisedFlags(message), ['--allow-child-process', '--allow-worker', ...NETWORK]);
  assert.match(message, /To fork them, add --allow-addons/);

  const { result, launch, reason } = await under(...advisedFlags(message));
  assert.deepEqual([result, launch], [1, 'spawn']);
  assert.match(reason, /add --allow-addons/);
  assert.deepEqual(advisedFlags((await under('--allow-addons')).message), ['--allow-child-process', ...NETWORK]);
  assert.equal((await under('--allow-addons', '--allow-child-process', ...NETWORK)).launch, 'fork');
});

testForked('a module that workers may not read is named with its flag', async (kit) => {
  const module = write(kit.folder(), 'work.mjs', WORK);
  const project = createProject(kit, { 'main.js': mainFor(module) });
  const flags = [
    '--no-warnings',
    MODEL,
    `--allow-fs-read=${project.path('*')}`,
    '--allow-child-process',
    '--allow-addons',
    ...NETWORK,
  ];
  const { message } = await project.report([...flags, 'main.js']);
  assert.deepEqual(advisedFlags(message), [`--allow-fs-read=${module}`]);
  assert.equal((await project.report([...flags, ...advisedFlags(message), 'main.js'])).result, 1);
});

testForked('a bundle also names the flags for the folder that it unpacks to', async (kit) => {
  const bundle = bundleAlone(kit, { 'main.js': mainFor('./work.mjs') }, {}, { 'work.mjs': WORK });
  const flags = ['--no-warnings', MODEL, `--allow-fs-read=${bundle.folder}/*`, '--allow-addons'];
  const under = (...more) => bundle.report([], [process.execPath, ...flags, ...more, bundle.file]);
  const { result, launch } = await under(...advisedFlags((await under()).message));
  assert.deepEqual([result, launch], [1, 'fork']);
});
