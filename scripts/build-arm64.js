// Cross-builds the addon for Linux arm64, and keeps it only if workers really fork with it under emulation.
import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { compileAddon } from './build-addon.js';

const COMPILER = 'aarch64-linux-gnu-gcc';
const LIMIT_MS = 300_000;

export const canCrossBuild = () => process.arch !== 'arm64' && !spawnSync(COMPILER, ['--version']).error;

/** ARM64_NODE is an executable that runs an arm64 Node here. */
function tryOut(root) {
  const node = process.env.ARM64_NODE;
  if (!node) return 'it could not be tried: set ARM64_NODE to a script that runs an arm64 Node under emulation';
  const probe = `
    import { run, template } from 'warmfork';
    if (process.arch !== 'arm64') throw new Error('ARM64_NODE is not an arm64 Node.');
    const warm = template({ launch: 'fork', execPath: process.env.ARM64_NODE }).eval('globalThis.draw = Math.random');
    const draws = await run(warm, { global: 'draw' }, { maxJobs: 1 }).map(Array(20).keys()).toArray();
    if (new Set(draws).size < 20) throw new Error('Workers repeated their random numbers.');`;
  const options = { cwd: root, timeout: LIMIT_MS, encoding: 'utf8' };
  const { status, stderr, error } = spawnSync(node, ['--input-type=module', '-e', probe], options);
  return status === 0
    ? undefined
    : `it failed under emulation: ${error?.message ?? /^\w*Error.*/m.exec(stderr)?.[0] ?? stderr}`;
}

/** Returns why it is not shipped, or nothing if it is. */
export function buildArm64Addon(root) {
  const output = join(root, 'dist', 'native', 'linux-arm64.node');
  const obstacle = compileAddon(root, COMPILER, output) ?? tryOut(root);
  if (obstacle) rmSync(output, { force: true });
  return obstacle;
}
