import pino from 'pino';
import { memoryStream, ownPid } from '../../helpers.js';

const stream = memoryStream();
const log = pino({}, stream);
const jobLog = log.child({ part: 'jobs' });

export default () => {
  log.info('started');
  jobLog.info('finished');
  const entries = stream.lines.slice(-2).map((line) => JSON.parse(line));
  return { same: { messages: entries.map(({ msg }) => msg), hasOwnPid: entries.every(({ pid }) => pid === ownPid()) } };
};
