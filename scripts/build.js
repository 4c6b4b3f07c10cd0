// Installs missing dependencies and builds dist/. With --if-needed it skips a build that is up to date, and with
// --release it builds the addons of all platforms.
import { spawnSync } from 'node:child_process';
import { readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildAddon, buildReleaseAddons } from './build-addon.js';
import { matchesLockfile } from './matches-lockfile.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const stamp = join(root, 'dist', '.built');
const inputs = ['src', 'worker-runtime', 'native', 'scripts'];

// Output goes to stderr, because `npm pack --json` runs this script and owns stdout.
function runOrExit(command, args, options) {
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2], ...options });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

function isUpToDate() {
  const builtAt = statSync(stamp, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return inputs
    .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((name) => join(folder, name)))
    .concat(inputs, 'tsconfig.json', 'package.json', 'package-lock.json')
    .every((path) => statSync(join(root, path)).mtimeMs <= builtAt);
}

if (!matchesLockfile(root)) {
  // The npm that called this script may be packing or installing globally; this install must do neither.
  const args = ['ci', '--include=dev', '--ignore-scripts', '--no-dry-run', '--no-global', '--no-audit', '--no-fund'];
  runOrExit('npm', args, { shell: process.platform === 'win32' });
}
if (!process.argv.includes('--if-needed') || !isUpToDate()) {
  rmSync(join(root, 'dist'), { recursive: true, force: true });
  // Imported late: esbuild may have been installed only just now.
  const { bundle, hasSourceMaps } = await import('./bundle.js');
  const { embed } = await import('./embed.js');
  const tsc = join(root, 'node_modules', 'typescript', 'bin', 'tsc');
  runOrExit(process.execPath, [tsc, ...(hasSourceMaps ? ['--sourceMap'] : [])]);
  await bundle(root);
  const obstacle = process.argv.includes('--release') ? buildReleaseAddons(root) : buildAddon(root);
  if (obstacle) console.error(`warmfork: the fork addon was not built, because ${obstacle}. Pools will spawn.`);
  await embed(root);
  if (!hasSourceMaps) writeFileSync(stamp, '');
}
