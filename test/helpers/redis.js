// A real redis-server on a free loopback port. The benchmark uses it too.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { findProgram, freePort } from './servers.js';

/** `flags(port)` may replace the one that opens the port. */
export async function startRedis(folder, flags = (port) => ['--port', port]) {
  const port = await freePort();
  let child, exited;
  const server = {
    port,
    url: `redis://127.0.0.1:${port}`,
    async start() {
      const args = ['--bind', '127.0.0.1', '--dir', folder, '--save', '', ...flags(String(port))];
      child = spawn(findProgram('redis-server'), args, { stdio: ['ignore', 'pipe', 'inherit'] });
      exited = once(child, 'close');
      let log = '';
      await new Promise((resolve, reject) => {
        child.stdout.on('data', (text) => /Ready to accept/.test((log += text)) && resolve());
        void exited.then(() => reject(new Error(`redis-server did not start: ${log}`)));
      });
      server.pid = child.pid;
    },
    async kill() {
      child.kill('SIGKILL');
      await exited;
    },
  };
  await server.start();
  return server;
}
