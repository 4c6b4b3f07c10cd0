import log from 'loglevel';

const lines = [];
log.methodFactory = (level) => (message) => lines.push(`${level} ${message}`);
log.setLevel('info');

export default () => {
  log.debug('hidden');
  log.warn('shown');
  return { same: { lines } };
};
