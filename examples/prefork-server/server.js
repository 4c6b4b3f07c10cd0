import { createServer } from 'node:http';

/** Runs in each worker. All of them accept on the one socket, and the kernel picks among those that are free. */
export function serve(parent, listener, id) {
  const server = createServer((request, response) => response.end(`Worker ${id} served ${request.url}\n`));
  server.listen(listener, () => parent.write('ready'));
  // The parent ends its socket to say: finish your requests, and go.
  parent.on('end', () => server.close()).resume();
}
