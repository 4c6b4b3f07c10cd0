import { Logger } from 'tslog';

const entries = [];
const log = new Logger({ type: 'hidden' });
log.attachTransport((entry) => entries.push(entry));

export default (turn) => {
  log.info(`turn ${turn}`);
  return { same: { isLogged: JSON.stringify(entries.at(-1)).includes(`turn ${turn}`) } };
};
