// Programs whose `process.execPath` is not a plain Node.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { bundleAlone } from '../helpers/bundle.js';
import { write } from '../helpers/files.js';
import { testForked, testOnce } from '../helpers/harness.js';
import { toolPath } from '../helpers/project.js';
import { needsPrograms } from '../helpers/servers.js';
import { bodyOf, sourceOf } from '../helpers/source.js';

const WORK = {
  'work.mjs': `export const add = (a, b) => a + b; export const crash = () => process.exit(3); export const echo = (x) => x;`,
};

/** Prints the refusal without `execPath`, and the outcome with it. */
const MAIN = sourceOf('launch/with-and-without-exec-path.js', { execPath: process.execPath });
const RESULTS = [3, 3, 3e6];

for (const [name, command] of Object.entries({ Bun: ['bun'], Deno: ['deno', 'run', '-A'] })) {
  testOnce(
    `under ${name} a template is refused at once, and with \`execPath\` its workers are spawned`,
    async (kit) => {
      const bundle = bundleAlone(kit, { 'main.js': MAIN }, {}, WORK);
      const [refusal, { results, launch, reason }] = await bundle.report([], [...command, bundle.file]);
      assert.match(refusal, new RegExp(`runs on ${name}.*Set the \`execPath\` option`));
      assert.deepEqual([results, launch], [RESULTS, 'spawn']);
      assert.match(reason, new RegExp(`this one runs on ${name}`));
    },
    needsPrograms([command[0]], `install ${name}`),
  );
}

function makeSingleExecutable({ file, folder }) {
  const [blob, executable] = [join(folder, 'blob'), join(folder, 'application')];
  const config = { main: file, output: blob, disableExperimentalSEAWarning: true };
  execFileSync(process.execPath, ['--experimental-sea-config', write(folder, 'sea.json', JSON.stringify(config))], {
    stdio: 'pipe',
  });
  copyFileSync(process.execPath, executable);
  const fuse = ['--sentinel-fuse', 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2'];
  execFileSync(toolPath('.bin/postject'), [executable, 'NODE_SEA_BLOB', blob, ...fuse], { stdio: 'pipe' });
  return executable;
}

testForked(
  'in a single executable application a template is refused at once, and with `execPath` it forks',
  async (kit) => {
    const bundle = bundleAlone(kit, { 'main.js': MAIN }, { format: 'cjs' }, WORK);
    const [refusal, { results, launch }] = await bundle.report([], [makeSingleExecutable(bundle)]);
    assert.match(refusal, /single executable application.*Set the `execPath` option/);
    assert.deepEqual([results, launch], [RESULTS, 'fork']);
  },
  process.config.variables.node_shared ? { skip: 'a Node with a shared library cannot be made into one' } : {},
);

/** An executable that runs `program` again whatever its arguments are, unless `condition` holds in the shell. */
function writeRelauncher(folder, condition) {
  const node = `exec "${process.execPath}"`;
  const path = write(folder, 'app', `#!/bin/sh\n${condition} && ${node} "$@"\n${node} "${folder}/program.mjs" "$@"\n`);
  chmodSync(path, 0o755);
  return path;
}

testOnce('an `execPath` that runs the program again is refused there, instead of recursing', async (kit) => {
  const folder = kit.folder();
  const source = `
    const warm = jobs({ execPath: ${JSON.stringify(writeRelauncher(folder, 'false'))} });
    console.log(await warm.ready().catch((error) => error.code));`;
  const { stdout, stderr } = await kit.program(source, { folder }).closed;
  assert.equal(stdout, 'ERR_WORKER_START\n');
  assert.match(stderr, /was started as a template, but it is not Node/);
});

testOnce("an executable that claims to be Electron's is told to act as Node", async (kit) => {
  const folder = kit.folder();
  const source = bodyOf(
    async ({ jobs, relauncher, run }) => {
      Object.defineProperty(process.versions, 'electron', { value: '40.0.0' });
      process.execPath = relauncher;
      const pool = run(jobs({ env: {} }), './jobs.js#echo');
      console.log(JSON.stringify([await pool.call(1), (await pool.ready()).reason]));
    },
    { relauncher: writeRelauncher(folder, '[ "$ELECTRON_RUN_AS_NODE" = 1 ]') },
  );
  const [result, reason] = await kit.program(source, { folder }).report();
  assert.equal(result, 1);
  assert.match(reason, /this one runs on Electron/);
});
