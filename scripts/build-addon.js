// Compiles native/. An ordinary build uses the machine's C compiler, and a release uses zig for every platform.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The oldest that Node's official builds run on, as in RHEL 8. */
export const OLDEST_GLIBC = '2.28';

/** zig's name for each platform of a release. */
const RELEASE_TARGETS = {
  'linux-x64': `x86_64-linux-gnu.${OLDEST_GLIBC}`,
  'linux-arm64': `aarch64-linux-gnu.${OLDEST_GLIBC}`,
  'win32-x64': 'x86_64-windows-gnu',
  'win32-arm64': 'aarch64-windows-gnu',
};

const FLAGS = ['-std=gnu11', '-O2', '-Wall', '-Wextra', '-Werror', '-shared', '-s'];

/** The folders that have the headers of the running Node. They are the same for every Linux platform. */
function findHeaders() {
  const prefixes = [join(dirname(realpathSync(process.execPath)), '..'), process.env.npm_config_nodedir, '/usr'];
  return prefixes
    .filter(Boolean)
    .flatMap((prefix) => [join(prefix, 'include', 'node'), join(prefix, 'include')])
    .filter((folder) => ['node_api.h', 'uv.h'].some((header) => existsSync(join(folder, header))));
}

/** Without a C library, which zig would first build for minutes. Its headers then have to be named. */
function windowsFlags() {
  const [, library] = /lib_dir\W+"(.*)"/.exec(spawnSync('zig', ['env'], { encoding: 'utf8' }).stdout);
  return ['-nostdlib', '-isystem', join(library, 'libc', 'include', 'any-windows-any'), '-lkernel32'];
}

/** Returns what this machine lacks to build it, or nothing if it was built. Throws if the compiler fails. */
function compile(root, [compiler, ...compilerArgs], platform) {
  const isLinux = platform.startsWith('linux');
  const headers = findHeaders();
  if (isLinux && headers.length === 0) return "Node's headers are not installed";
  const cwd = join(root, 'native', isLinux ? '' : 'windows');
  const sources = readdirSync(cwd).filter((name) => name.endsWith('.c'));
  const includes = headers.flatMap((folder) => ['-idirafter', folder]);
  const forPlatform = isLinux ? ['-fPIC', '-fvisibility=hidden', ...includes, '-ldl', '-pthread'] : windowsFlags();
  const output = join(root, 'dist', 'native', `${platform}.node`);
  mkdirSync(dirname(output), { recursive: true });
  const args = [...compilerArgs, ...FLAGS, ...sources, ...forPlatform, '-o', output];
  const { error, status } = spawnSync(compiler, args, { cwd, stdio: ['ignore', 2, 2] });
  if (error) return `there is no C compiler (${compiler}: ${error.code})`;
  if (status === 0) return undefined;
  throw new Error(`${compiler} could not compile native/. To build a warmfork that only spawns, set CC=none.`);
}

/** For this machine. Returns why the addon was not built, or nothing if it was. */
export function buildAddon(root, command = process.env.CC || 'cc') {
  if (process.platform !== 'linux') return 'it is for Linux only';
  if (!process.report.getReport().header.glibcVersionRuntime) return 'it needs glibc';
  return compile(root, command.split(' ').filter(Boolean), `linux-${process.arch}`);
}

/** Throws unless every addon was built. */
export function buildReleaseAddons(root) {
  for (const [platform, target] of Object.entries(RELEASE_TARGETS)) {
    const obstacle = compile(root, ['zig', 'cc', '-target', target], platform);
    if (obstacle) throw new Error(`A release needs zig and Node's headers, but ${obstacle}.`);
  }
  // The linker for Windows also writes a library for programs that link to the addon.
  rmSync(join(root, 'dist', 'native', 'job.lib'), { force: true });
}
