import StatsD from 'hot-shots';
import { eventually, ownPid, readIfPresent, servers } from '../../helpers.js';

const statsd = new StatsD({
  host: '127.0.0.1',
  port: servers.statsdPort,
  maxBufferSize: 1000,
  bufferFlushInterval: 50,
});

export default async (turn) => {
  const name = `jobs.${ownPid()}.${turn}`;
  statsd.increment(name);
  return { same: { isFlushed: await eventually(() => readIfPresent(servers.statsdLog).includes(`${name}:1|c`)) } };
};
