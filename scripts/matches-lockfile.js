import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

/** Whether every package in the folder's package-lock.json is installed, in the locked version. */
export function matchesLockfile(folder) {
  return Object.entries(readJson(join(folder, 'package-lock.json')).packages).every(([path, { version, optional }]) => {
    const manifest = join(folder, path, 'package.json');
    return path === '' || (existsSync(manifest) ? readJson(manifest).version === version : optional);
  });
}
