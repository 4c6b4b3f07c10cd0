import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import webpack from 'webpack';
import { newFolder } from '../../helpers.js';

export default async () => {
  const context = newFolder();
  writeFileSync(join(context, 'entry.js'), 'console.log(6 * 7);');
  const stats = await promisify(webpack)({ mode: 'none', context, entry: './entry.js', output: { path: context } });
  return { same: { succeeded: !stats.hasErrors(), code: readFileSync(join(context, 'main.js'), 'utf8') } };
};
