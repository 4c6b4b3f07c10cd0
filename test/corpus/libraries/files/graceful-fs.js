import { join } from 'node:path';
import { promisify } from 'node:util';
import fs from 'graceful-fs';
import { newFolder } from '../../helpers.js';

export default async () => {
  const path = join(newFolder(), 'note.txt');
  await promisify(fs.writeFile)(path, 'hello');
  return { same: { text: await promisify(fs.readFile)(path, 'utf8') } };
};
