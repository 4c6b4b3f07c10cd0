// The loopback servers that the cases' clients talk to.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { appendFileSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startRedis } from '../../helpers/redis.js';
import { findProgram } from '../../helpers/servers.js';
import { cleanUpAtExit } from './clean-up.js';

/** Answers a request with its method, URL and body as JSON, and a WebSocket message with that message. */
async function startEchoServer() {
  // Imported late: it may have been installed only just now.
  const { WebSocketServer } = await import('ws');
  const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    let body = '';
    request.on('data', (chunk) => (body += chunk));
    request.on('end', () => {
      response.setHeader('content-type', 'application/json');
      response.end(JSON.stringify({ method: request.method, url: request.url, body }));
    });
  });
  new WebSocketServer({ server }).on('connection', (socket) => {
    // A worker may exit without closing its connection.
    socket.on('error', () => {});
    socket.on('message', (message, isBinary) => socket.send(message, { binary: isBinary }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

/** Appends each datagram to a file, which a case can read without opening a connection. */
async function startStatsd(log) {
  const socket = createSocket('udp4', (message) => appendFileSync(log, `${message}\n`));
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  return socket;
}

export async function startServers() {
  if (!findProgram('redis-server')) throw new Error('The corpus needs redis-server. Install it and run again.');
  const folder = mkdtempSync(join(tmpdir(), 'warmfork-corpus-'));
  cleanUpAtExit(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  const statsdLog = join(folder, 'statsd.log');
  const [redis, http, statsd] = await Promise.all([startRedis(folder), startEchoServer(), startStatsd(statsdLog)]);
  const httpPort = http.address().port;
  return {
    folder,
    redisPid: redis.pid,
    addresses: {
      httpUrl: `http://127.0.0.1:${httpPort}`,
      httpPort,
      redisUrl: redis.url,
      statsdPort: statsd.address().port,
      statsdLog,
    },
    async stop() {
      statsd.close();
      http.close().closeAllConnections();
      await redis.kill();
    },
  };
}
