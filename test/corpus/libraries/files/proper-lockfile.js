import lockfile from 'proper-lockfile';
import { sharedPath } from '../../helpers.js';

const path = sharedPath('state');
const options = { realpath: false, retries: 3 };

export default async () => {
  const release = await lockfile.lock(path, options);
  const isLocked = await lockfile.check(path, options);
  await release();
  return { same: { isLocked, isReleased: !(await lockfile.check(path, options)) } };
};
