// Gets other platforms' programs from conda-forge and Debian. They are kept for the next run.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { findProgram } from '../helpers/servers.js';

const DOWNLOADS = process.env.PLATFORMS_FOLDER ?? join(homedir(), '.cache', 'warmfork-platforms');

/** Returns a folder that `fill` has completed, in this run or an earlier one. */
export function keptFolder(name, fill) {
  const folder = join(DOWNLOADS, name);
  if (existsSync(`${folder}.complete`)) return folder;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(DOWNLOADS, { recursive: true });
  fill(folder);
  writeFileSync(`${folder}.complete`, '');
  return folder;
}

/** `packages` maps each program to the Debian package that has it. */
export function requirePrograms(packages) {
  const missing = Object.keys(packages).filter((program) => !findProgram(program));
  if (missing.length > 0)
    throw new Error(`First run: apt-get install ${missing.map((one) => packages[one]).join(' ')}`);
}

export function fromCondaForge(name, platform, packages) {
  return keptFolder(name, (folder) => {
    const args = ['create', '-q', '-y', '-p', folder, '--platform', platform, '-c', 'conda-forge', ...packages];
    execFileSync('micromamba', args, { stdio: 'inherit' });
  });
}

/** The files of arm64 packages and their dependencies. None of their install scripts is run. */
export function fromDebianArm64(name, suite, packages) {
  return keptFolder(name, (folder) => {
    const args = ['--variant=extract', '--arch=arm64', `--include=${packages.join(',')}`, suite, folder];
    execFileSync('mmdebstrap', args, { stdio: 'inherit' });
  });
}
