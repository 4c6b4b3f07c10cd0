import { once } from 'node:events';
import { WebSocket } from 'ws';
import { servers } from '../../helpers.js';

export default async () => {
  const socket = new WebSocket(`ws://127.0.0.1:${servers.httpPort}`);
  const [[{ headers }]] = await Promise.all([once(socket, 'upgrade'), once(socket, 'open')]);
  socket.send('hello');
  const [reply] = await once(socket, 'message');
  socket.close();
  await once(socket, 'close');
  // The server derives this header from the client's random key.
  return { same: { reply: String(reply) }, unique: [headers['sec-websocket-accept']] };
};
