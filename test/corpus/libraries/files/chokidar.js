import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import chokidar from 'chokidar';
import { eventually, newFolder } from '../../helpers.js';

const folder = newFolder();
const added = new Set();
const watcher = chokidar.watch(folder).on('add', (path) => added.add(path));
await once(watcher, 'ready');

export default async (turn) => {
  const path = join(folder, `${turn}.txt`);
  writeFileSync(path, '');
  return { same: { seesNewFile: await eventually(() => added.has(path)) } };
};
