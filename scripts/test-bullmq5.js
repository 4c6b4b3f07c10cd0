// Runs test/bullmq with BullMQ 5 and ioredis 5, in a copy of the project, so that every process of a test finds them.
// An argument names another folder to take the two packages from.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installLocked } from './install-test-tools.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const versions = resolve(process.argv[2] ?? join(root, 'test', 'tools', 'bullmq5'));
installLocked(versions);

const outer = mkdtempSync(join(tmpdir(), 'warmfork-bullmq5-'));
const copy = join(outer, 'copy');
try {
  // Node looks for a package in the copy first, and then in the folder above it.
  symlinkSync(join(root, 'node_modules'), join(outer, 'node_modules'));
  mkdirSync(join(copy, 'node_modules'), { recursive: true });
  for (const path of ['node_modules/bullmq', 'node_modules/ioredis'])
    symlinkSync(join(versions, path), join(copy, path));
  for (const path of ['package.json', 'dist', 'scripts', 'examples', 'test/bullmq', 'test/helpers', 'test/fixtures'])
    cpSync(join(root, path), join(copy, path), { recursive: true });
  process.exitCode = spawnSync(process.execPath, [join(copy, 'scripts', 'test.js')], { stdio: 'inherit' }).status ?? 1;
} finally {
  rmSync(outer, { recursive: true, force: true });
}
