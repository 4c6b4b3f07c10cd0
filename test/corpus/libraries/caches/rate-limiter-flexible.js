import { RateLimiterMemory } from 'rate-limiter-flexible';
import { eventually } from '../../helpers.js';

const limiter = new RateLimiterMemory({ points: 5, duration: 0.3 });

export default async (turn) => {
  await limiter.consume('client');
  // The warm step does not wait, so its entry's timer is still pending at the fork.
  if (turn === 0) return {};
  return { same: { forgetsClient: await eventually(async () => (await limiter.get('client')) === null) } };
};
