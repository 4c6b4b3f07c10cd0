import request from 'supertest';
import { once } from 'node:events';
import { createServer } from 'node:http';

export default async () => {
  const server = createServer((_request, response) => response.end('ok')).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { text } = await request(server).get('/').expect(200);
  await once(server.close(), 'close');
  return { same: { text } };
};
