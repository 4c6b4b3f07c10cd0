// What the tests that need a real server have in common.
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { delimiter, join } from 'node:path';

export function findProgram(name) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin', '/usr/local/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** Test options that skip where a program is missing. Under CI that is a failure. */
export function needsPrograms(names, advice) {
  const missing = names.filter((name) => !findProgram(name));
  const why = `${missing.join(' and ')} not found: ${advice}`;
  if (missing.length > 0 && process.env.CI) throw new Error(`CI may skip no test, but ${why}`);
  return { skip: missing.length > 0 && why };
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** A stretch of network to a loopback port, which a test can break. */
export async function startCable(kit, port) {
  const sockets = new Set();
  const server = createServer({ allowHalfOpen: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', allowHalfOpen: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('error', () => {}).on('close', () => sockets.delete(from) && !from.isFrozen && to.destroy());
      from.pipe(to);
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  kit.after(() => (server.close(), cut()));
  return {
    port: server.address().port,
    cut,
    /** Connections that exist carry nothing more, not even their end. */
    freeze: () => sockets.forEach((socket) => (socket.unpipe().pause().isFrozen = true)),
  };
}
