import { createClient } from 'redis';
import { servers } from '../../helpers.js';

const redis = await createClient({ url: servers.redisUrl }).connect();

export default async (turn) => ({
  same: { isEchoed: (await redis.echo(`turn ${turn}`)) === `turn ${turn}` },
  unique: [await redis.clientId()],
});
