import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { connect, serve } from 'warmfork/bullmq';
import { testBoth, testOnce } from './harness.js';
import { startRedis } from './redis.js';
import { needsPrograms } from './servers.js';

export const needsRedis = needsPrograms(['redis-server'], 'install it, on Debian with `apt-get install redis-server`');

/** A Redis, and ways to make its hosts and clients, all of which are cleaned up after the test. */
export async function openSite(kit, flags) {
  const redis = await startRedis(kit.folder(), flags);
  kit.after(() => redis.kill());
  const common = { queue: 'work', connection: redis.url, onError: (error) => kit.errors.push(error) };
  const keep = (thing, close) => (kit.after(close), thing);
  return {
    redis,
    client(options) {
      const client = connect({ ...common, ...options });
      return keep(client, () => client.close({ timeoutMs: 0 }));
    },
    /** `pool` is a pool, or the name of an export of fixtures/jobs.js. */
    host(pool, options) {
      const served = typeof pool === 'string' ? kit.pool(pool, { max: 1, load: 1 }) : pool;
      const host = serve(served, { ...common, closeOnSigterm: false, ...options });
      return keep(host, () => Promise.all([host.close(), served.destroy()]));
    },
    /** BullMQ's own view of the queue. */
    plain() {
      const connection = new Redis(redis.url, { maxRetriesPerRequest: null }).on('error', () => {});
      const queue = new Queue('work', { connection }).on('error', () => {});
      return keep({ queue, connection }, () => queue.close().then(() => connection.disconnect()));
    },
    /** `warmfork serve` under the test's launcher. Of two equal flags, the later one counts. */
    command: (target, ...args) =>
      kit.command(['serve', target, '--queue', 'work', '--redis', redis.url, '--launch', kit.launch, ...args]),
  };
}

export function testSite(name, body, options) {
  testOnce(name, async (kit) => body(await openSite(kit), kit), { ...needsRedis, ...options });
}

export function testSiteBoth(name, body) {
  testBoth(name, async (kit) => body(await openSite(kit), kit), needsRedis);
}
