// Compiles native/ against the headers that came with the running Node. Without headers or a compiler, pools spawn.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';

function findHeaders() {
  const prefixes = [join(dirname(realpathSync(process.execPath)), '..'), process.env.npm_config_nodedir, '/usr'];
  return prefixes
    .filter(Boolean)
    .flatMap((prefix) => [join(prefix, 'include', 'node'), join(prefix, 'include')])
    .filter((folder) => ['node_api.h', 'uv.h'].some((header) => existsSync(join(folder, header))));
}

/** Returns what this machine lacks to build it, or nothing if it was built. Throws if the compiler fails. */
export function compileAddon(root, command, output) {
  const headers = findHeaders();
  if (headers.length === 0) return "Node's headers are not installed";
  mkdirSync(dirname(output), { recursive: true });
  const sources = readdirSync(join(root, 'native')).filter((name) => name.endsWith('.c'));
  const [compiler, ...compilerArgs] = command.split(' ').filter(Boolean);
  const flags = ['-std=gnu11', '-O2', '-Wall', '-Wextra', '-Werror', '-shared', '-fPIC', '-fvisibility=hidden', '-s'];
  const includes = headers.flatMap((folder) => ['-idirafter', folder]);
  const { error, status } = spawnSync(
    compiler,
    [...compilerArgs, ...flags, ...includes, ...sources, '-o', output, '-ldl', '-pthread'],
    { cwd: join(root, 'native'), stdio: ['ignore', 2, 2] },
  );
  if (error) return `there is no C compiler (${compiler}: ${error.code})`;
  if (status === 0) return undefined;
  throw new Error(`${compiler} could not compile native/. To build a warmfork that only spawns, set CC=none.`);
}

export function buildAddon(root, command = process.env.CC || 'cc') {
  if (process.platform !== 'linux') return 'it is for Linux only';
  return compileAddon(root, command, join(root, 'dist', 'native', `linux-${process.arch}.node`));
}
