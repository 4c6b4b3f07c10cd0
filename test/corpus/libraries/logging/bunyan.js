import bunyan from 'bunyan';
import { memoryStream, ownPid } from '../../helpers.js';

const stream = memoryStream();
const log = bunyan.createLogger({ name: 'jobs', stream });

export default () => {
  log.info('finished');
  const { msg, pid } = JSON.parse(stream.lines.at(-1));
  return { same: { msg, hasOwnPid: pid === ownPid() } };
};
