import NodeCache from 'node-cache';
import { eventually } from '../../helpers.js';

const cache = new NodeCache({ stdTTL: 0.02, checkperiod: 0.05 });

export default async (turn) => {
  cache.set(turn, 'page');
  return { same: { isSwept: await eventually(() => cache.keys().length === 0) } };
};
