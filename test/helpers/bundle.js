// Bundles a program with the tarball's warmfork, into a folder from which no node_modules can be reached.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { write } from './files.js';
import { watch } from './program.js';
import { CLEAN_ENV, createProject, toolPath } from './project.js';

/** `sources` has a main.js. `beside` are files to put next to the bundle. */
export function bundleAlone(kit, sources, { format = 'esm', minify = false } = {}, beside = {}) {
  const project = createProject(kit, sources, ['systeminformation']);
  const [folder, temporary] = [kit.folder(), kit.folder()];
  const file = join(folder, format === 'esm' ? 'program.mjs' : 'program.cjs');
  const flags = ['--bundle', '--platform=node', `--format=${format}`, `--minify=${minify}`, `--outfile=${file}`];
  execFileSync(toolPath('.bin/esbuild'), ['main.js', ...flags, '--log-level=warning'], { cwd: project.path() });
  rmSync(project.path('node_modules'), { recursive: true });
  for (const [name, text] of Object.entries(beside)) write(folder, name, text);
  const options = { cwd: folder, env: { ...process.env, ...CLEAN_ENV, TMPDIR: temporary } };
  return {
    file,
    folder,
    temporary,
    /** Resolves to the JSON that it printed. `wrapper` is a command that takes the command line as its last arguments. */
    async report(wrapper = [], commandLine = [process.execPath, file]) {
      const [command, ...args] = [...wrapper, ...commandLine];
      const program = watch(spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] }));
      kit.after(() => program.end());
      const { code, stdout, stderr } = await program.closed;
      assert.deepEqual([code, stderr], [0, '']);
      return JSON.parse(stdout);
    },
  };
}
