import log from 'npmlog';
import { memoryStream } from '../../helpers.js';

log.stream = memoryStream();

export default (turn) => {
  log.info('jobs', 'turn %d', turn);
  return { same: { isLogged: log.stream.lines.join('').includes(`info jobs turn ${turn}`) } };
};
