import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fastGlob from 'fast-glob';
import { newFolder } from '../../helpers.js';

export default async () => {
  const cwd = newFolder();
  for (const name of ['a.js', 'b.js', 'c.txt']) writeFileSync(join(cwd, name), '');
  return { same: { names: (await fastGlob('**/*.js', { cwd })).toSorted() } };
};
