// After a request, HTTP clients keep the connection open for the next one. They expect a server to close it at any
// time, so a template can close it too, instead of giving up forking.
import type { Socket } from 'node:net';
import { underSymbol, type Resources } from './recording/resources.js';

/** `http.Agent` adds this listener for as long as a socket lies in its `freeSockets`. */
function isIdleInAgent(socket: Socket): boolean {
  return socket.listeners('error').some(({ name }) => name === 'freeSocketErrorListener');
}

/** undici, which is behind `fetch`, links a socket to a client that counts its unfinished requests. */
function isIdleInUndici(socket: Socket): boolean {
  const client = underSymbol(socket, 'client');
  return typeof client === 'object' && client !== null && underSymbol(client, 'size') === 0;
}

/** Returns whether any connection was closed. */
export function closeIdleConnections(resources: Resources): boolean {
  const open = resources.sockets.list().flatMap(({ resource }) => (resource.destroyed ? [] : resource));
  const idle = open.filter((socket) => isIdleInAgent(socket) || isIdleInUndici(socket));
  for (const socket of idle) socket.destroy();
  return idle.length > 0;
}
