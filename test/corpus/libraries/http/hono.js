import { Hono } from 'hono';
import { requestId } from 'hono/request-id';

const app = new Hono().use(requestId()).get('/users/:id', (context) => context.json(context.req.param()));

export default async () => {
  const response = await app.request('/users/7');
  return { same: { body: await response.text() }, unique: [response.headers.get('x-request-id')] };
};
