import { join } from 'node:path';
import fs from 'fs-extra';
import { newFolder } from '../../helpers.js';

export default async () => {
  const folder = newFolder();
  await fs.outputJson(join(folder, 'from/order.json'), { total: 42 });
  await fs.copy(join(folder, 'from'), join(folder, 'to'));
  return { same: { order: await fs.readJson(join(folder, 'to/order.json')) } };
};
