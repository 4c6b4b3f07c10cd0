import SonicBoom from 'sonic-boom';
import { readIfPresent, sharedPath } from '../../helpers.js';

const dest = sharedPath('sonic-boom.log');
const log = new SonicBoom({ dest, minLength: 4096, sync: true });
process.on('exit', () => log.flushSync());

export default (turn) => {
  log.write(`turn ${turn}\n`);
  const copies = readIfPresent(dest)
    .split('\n')
    .filter((line) => line === `turn ${turn - 1}`);
  return { same: { previousWorkerFlushedOnce: turn < 2 || copies.length === 1 } };
};
