import fastify from 'fastify';
import { requestOnce } from '../../helpers.js';

const response = { 200: { type: 'object', properties: { id: { type: 'integer' } } } };
const app = fastify().get('/users/:id', { schema: { response } }, async (request) => request.params);
await app.ready();

export default async () => {
  const { status, body } = await requestOnce(app.routing, '/users/7');
  return { same: { status, body } };
};
