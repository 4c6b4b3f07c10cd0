import QuickLRU from 'quick-lru';
import { eventually } from '../../helpers.js';

const cache = new QuickLRU({ maxSize: 100, maxAge: 20 });

export default async (turn) => {
  cache.set(turn, 'page');
  return { same: { expires: await eventually(() => !cache.has(turn)) } };
};
