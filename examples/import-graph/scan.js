import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import ts from 'typescript5';
import { parent } from 'warmfork/worker';

/** Follows relative imports only, and so stays inside the package. */
export async function scan(file) {
  const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'), true, true);
  const names = importedFiles.map(({ fileName }) => fileName).filter((name) => name.startsWith('.'));
  const imports = [...new Set(names.map((name) => createRequire(file).resolve(name)))];
  await parent.enqueue('unseen', ...imports);
  return { file, imports };
}
