import { MemoryStore, rateLimit } from 'express-rate-limit';
import express from 'express';
import { eventually, requestOnce } from '../../helpers.js';

const store = new MemoryStore();
const app = express()
  .use(rateLimit({ windowMs: 50, limit: 100, store, keyGenerator: () => 'client' }))
  .get('/', (_request, response) => response.send('ok'));

export default async () => {
  const { status } = await requestOnce(app, '/');
  return { same: { status, isSwept: await eventually(() => store.current.size + store.previous.size === 0) } };
};
