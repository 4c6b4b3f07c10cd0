import { execa } from 'execa';
import { ownPid } from '../../helpers.js';

export default async () => {
  const { stdout } = await execa('sh', ['-c', 'echo $PPID'], { timeout: 5000 });
  return { same: { isOwnChild: Number(stdout) === ownPid() } };
};
