// Runs the fork tests on a copy of conda-forge's Node that loads glibc 2.28 instead of the machine's.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { OLDEST_GLIBC } from '../../scripts/build-addon.js';
import { fromCondaForge } from './download.js';
import { FORK_TESTS, testArguments } from './stage.js';

export function testOnOldGlibc(staged) {
  const prefix = fromCondaForge('old-glibc', 'linux-64', [`sysroot_linux-64=${OLDEST_GLIBC}`, 'nodejs=24', 'patchelf']);
  const glibc = join(prefix, 'x86_64-conda-linux-gnu', 'sysroot', 'lib64');
  const node = join(staged, 'node');
  copyFileSync(join(prefix, 'bin', 'node'), node);
  const patch = (...args) => execFileSync(join(prefix, 'bin', 'patchelf'), [...args, node]);
  patch('--set-interpreter', join(glibc, 'ld-linux-x86-64.so.2'));
  patch('--force-rpath', '--set-rpath', `${glibc}:${join(prefix, 'lib')}`);

  const version = execFileSync(node, ['-p', 'process.report.getReport().header.glibcVersionRuntime']);
  assert.equal(String(version).trim(), OLDEST_GLIBC);
  const env = { ...process.env, CI: 'true', NODE_EXTRA_CA_CERTS: undefined };
  const args = testArguments(FORK_TESTS, '--test-concurrency=2');
  return spawnSync(node, args, { cwd: staged, env, stdio: 'inherit' }).status === 0;
}
