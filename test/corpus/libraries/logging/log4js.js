import log4js from 'log4js';
import { eventually, ownPid, readIfPresent, sharedPath } from '../../helpers.js';

const filename = sharedPath('log4js.log');
log4js.configure({
  appenders: { file: { type: 'file', filename, layout: { type: 'pattern', pattern: '%z %m' } } },
  categories: { default: { appenders: ['file'], level: 'info' } },
});
const log = log4js.getLogger();

export default async (turn) => {
  log.info(`turn ${turn}`);
  return {
    same: { isWrittenWithOwnPid: await eventually(() => readIfPresent(filename).includes(`${ownPid()} turn ${turn}`)) },
  };
};
