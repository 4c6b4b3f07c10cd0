import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { rimraf } from 'rimraf';
import { newFolder } from '../../helpers.js';

export default async () => {
  const folder = newFolder();
  mkdirSync(join(folder, 'a/b'), { recursive: true });
  await rimraf(folder);
  return { same: { isRemoved: !existsSync(folder) } };
};
