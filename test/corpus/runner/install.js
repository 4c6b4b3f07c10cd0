// The libraries are large, so they are installed on demand.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync } from 'node:fs';

const folder = new URL('..', import.meta.url);
const lockfile = new URL('package-lock.json', folder);
const installedLockfile = new URL('node_modules/.installed-lock.json', folder);

export function installLibraries() {
  if (existsSync(installedLockfile) && readFileSync(installedLockfile).equals(readFileSync(lockfile))) return;
  execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd: folder, stdio: ['ignore', 2, 2] });
  copyFileSync(lockfile, installedLockfile);
}
