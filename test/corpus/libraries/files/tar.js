import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { create, extract } from 'tar';
import { newFolder, readIfPresent } from '../../helpers.js';

export default async () => {
  const [from, to] = [newFolder(), newFolder()];
  const file = join(to, 'notes.tgz');
  writeFileSync(join(from, 'note.txt'), 'hello');
  await create({ cwd: from, file, gzip: true }, ['note.txt']);
  await extract({ cwd: to, file });
  return { same: { isRestored: readIfPresent(join(to, 'note.txt')) === 'hello' } };
};
