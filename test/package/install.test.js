// Installs the package as users do, into projects outside the checkout.
import assert from 'node:assert/strict';
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { ROOT, testForked, testOnce } from '../helpers/harness.js';
import { copyOfCheckout, install, pack, sh } from '../helpers/install.js';
import { tarball } from '../helpers/project.js';
import { sourceOf } from '../helpers/source.js';

const slow = { timeout: 600_000 };

const TYPED = {
  'typed.mts': sourceOf('package/typed.mts'),
  'library.mts': sourceOf('package/library.mts'),
};

testForked(
  'the tarball forks with no install script, from ESM and CommonJS, and has types',
  async (kit) => {
    const { project, log, outputs } = await install(kit, await pack(kit));
    assert.doesNotMatch(log, /install-scripts +warmfork@/);
    for (const [name, text] of Object.entries(TYPED)) write(project, name, text);
    assert.deepEqual(outputs, ['fork 3\n', 'fork 3\n']);
    const installed = join(project, 'node_modules', 'warmfork');
    const { scripts } = JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8'));
    assert.deepEqual(
      [Object.keys(scripts).filter((name) => /install$|^prepare$/.test(name)), existsSync(join(installed, 'LICENSE'))],
      [[], true],
    );
    const tsc = [
      process.execPath,
      join(ROOT, 'node_modules/typescript/bin/tsc'),
      '--noEmit',
      '--strict',
      '--module',
      'nodenext',
    ];
    assert.equal(
      await sh(project, [...tsc, '--typeRoots', join(ROOT, 'node_modules/@types'), '--types', 'node', 'typed.mts']),
      '',
    );
  },
  slow,
);

testForked(
  'a local git URL installs and forks',
  async (kit) => {
    const repository = copyOfCheckout(kit);
    const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', '-c', 'commit.gpgsign=false'];
    for (const args of [
      ['init', '-q'],
      ['add', '.'],
      [...identity, 'commit', '-qm', 'All'],
    ])
      await sh(repository, ['git', ...args]);
    assert.deepEqual((await install(kit, `git+file://${repository}`)).outputs, ['fork 3\n', 'fork 3\n']);
  },
  slow,
);

testOnce(
  'with no C compiler the build succeeds, and pools spawn',
  async (kit) => {
    const packed = await pack(kit, { env: { CC: join(kit.folder(), 'no-such-compiler') } });
    assert.deepEqual((await install(kit, packed, '--ignore-scripts')).outputs, ['spawn 3\n', 'spawn 3\n']);
  },
  slow,
);

testForked(
  'an error in the C source fails `npm pack`',
  async (kit) => {
    const copy = copyOfCheckout(kit);
    appendFileSync(join(copy, 'native', 'addon.c'), 'this is not C');
    await assert.rejects(pack(kit, { copy }), /could not compile native\/.*CC=none/);
  },
  slow,
);

testOnce(
  'it installs and runs beside BullMQ and ioredis of any age, and `warmfork/bullmq` refuses a BullMQ that is too old',
  async (kit) => {
    const { project, outputs } = await install(kit, tarball(), 'bullmq@5.54.3', 'ioredis@5', '--ignore-scripts');
    assert.match(outputs.join(''), /^(\w+ 3\n){2}$/);
    const program = `import('warmfork/bullmq').then(({ connect }) => connect({ queue: 'q', connection: { path: 'none' } }).close())`;
    await assert.rejects(sh(project, [process.execPath, '-e', program]), /needs BullMQ 5\.55 or later/);
  },
  slow,
);
