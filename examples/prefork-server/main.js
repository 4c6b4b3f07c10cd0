// node examples/prefork-server/main.js [port]
import { once } from 'node:events';
import { createServer } from 'node:net';
import { template } from 'warmfork';

const listener = createServer().listen(Number(process.argv[2] ?? 8080), '127.0.0.1');
await once(listener, 'listening');
const { port } = listener.address();

const warm = template().require('./server.js').sendHandle(listener);
// The template has its own copy. This one would go on accepting a share of the connections.
listener.close();

const sockets = new Map();
let isStopping = false;

async function keepRunning(id) {
  const socket = await warm.fork().sendArg(id).run('./server.js#serve');
  sockets.set(id, socket.on('error', console.error));
  if (isStopping) socket.end();
  void socket.exited().then(() => isStopping || keepRunning(id));
  await once(socket, 'data');
  console.log(`Worker ${id} has pid ${socket.pid}`);
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => {
    isStopping = true;
    for (const socket of sockets.values()) socket.end();
  });
}
await Promise.all([1, 2, 3, 4].map(keepRunning));
console.log(`Listening on http://127.0.0.1:${port}/`);
