import { LRUCache } from 'lru-cache';
import { eventually } from '../../helpers.js';

const cache = new LRUCache({ max: 100, ttl: 200, ttlAutopurge: true });

export default async (turn) => {
  cache.set(turn, 'page');
  // The warm step does not wait, so its entry's timer is still pending at the fork.
  if (turn === 0) return { same: { page: cache.get(turn) } };
  return { same: { isPurged: await eventually(() => cache.size === 0), hasExpired: !cache.has(turn) } };
};
