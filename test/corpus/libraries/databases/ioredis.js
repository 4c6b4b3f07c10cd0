import { Redis } from 'ioredis';
import { servers } from '../../helpers.js';

const redis = new Redis(servers.redisUrl);

export default async (turn) => ({
  same: { isEchoed: (await redis.echo(`turn ${turn}`)) === `turn ${turn}` },
  unique: [await redis.client('ID')],
});
