import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Does not follow links, which may lead in circles. */
export function findScripts(folder) {
  return readdirSync(folder, { withFileTypes: true })
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) return findScripts(path);
      return entry.isFile() && /\.[cm]?js$/.test(entry.name) ? [path] : [];
    })
    .toSorted((a, b) => (a < b ? -1 : 1));
}

export const DEPENDENCIES = fileURLToPath(new URL('../../node_modules', import.meta.url));

/** A few hundred files: the bundles of several megabytes would take minutes. */
export function sampleOfDependencies() {
  return findScripts(DEPENDENCIES)
    .filter((path) => statSync(path).size < 100_000)
    .slice(0, 400);
}
