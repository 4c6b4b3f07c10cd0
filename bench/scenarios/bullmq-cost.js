import { Redis } from 'ioredis';
import { connect, serve } from 'warmfork/bullmq';
import { prepare } from '../contenders/index.js';
import { benchRedis } from '../redis.js';
import { check } from '../tools.js';
import { workload } from '../workloads/index.js';

/** What a call costs from `connect` to `serve` and back, the removal of its job included. */
export async function measure(_contender, { calls }) {
  const { url } = await benchRedis();
  const options = { queue: 'work', connection: url };
  await serve((await prepare('warmfork', workload('nothing')))({ workers: 2 }), options).ready();
  const observer = new Redis(url);
  async function cpuUsAfter(count) {
    const client = connect(options);
    let expected = 0;
    for await (const result of client.map(Array.from({ length: count }).keys())) check(result, expected++);
    await client.close();
    const seconds = (await observer.info('cpu')).matchAll(/^used_cpu_(?:sys|user):(.*)/gm);
    const { user, system } = process.cpuUsage();
    return { redis: [...seconds].reduce((sum, [, value]) => sum + value * 1e6, 0), node: user + system };
  }
  const [before, after] = [await cpuUsAfter(calls / 4), await cpuUsAfter(calls)];
  return { redisUs: (after.redis - before.redis) / calls, nodeUs: (after.node - before.node) / calls };
}
