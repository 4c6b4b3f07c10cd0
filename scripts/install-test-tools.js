// The tools and libraries that the tests try warmfork with. They are large, so they are installed on demand.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { matchesLockfile } from './matches-lockfile.js';

export function installLocked(folder) {
  const args = ['ci', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
  if (!matchesLockfile(folder)) execFileSync('npm', args, { cwd: folder, stdio: ['ignore', 2, 2] });
}

export function installTestTools(root) {
  const cwd = join(root, 'test', 'tools');
  const has = (path) => existsSync(join(cwd, 'node_modules', path));
  // Vitest 5 has a folder of its own, because its coverage providers must find it under its real name.
  for (const folder of [cwd, join(cwd, 'vitest5')]) installLocked(folder);
  // Later versions ship their addon, but need Node 22.
  if (process.version.startsWith('v20.') && !has('better-sqlite3-node20/build/Release/better_sqlite3.node')) {
    console.error('Building better-sqlite3 for Node 20. This takes a minute or two, once.');
    execFileSync('npm', ['run', 'install'], {
      cwd: join(cwd, 'node_modules', 'better-sqlite3-node20'),
      stdio: 'ignore',
    });
  }
}
