// node examples/markdown-service/main.js [--port 8080] [--workers n] [--queue 100] [--timeout-ms 2000]
//   curl --data-binary @README.md localhost:8080/     renders Markdown
//   curl localhost:8080/stats                         shows the pool
//   kill -HUP <pid>                                   reloads render.js and its layout
import { once } from 'node:events';
import { createServer } from 'node:http';
import { parseArgs } from 'node:util';
import { run, template } from 'warmfork';

const MAX_BODY_BYTES = 2 ** 20;
const STATUS_BY_CODE = { ERR_QUEUE_FULL: 503, ERR_POOL_CLOSED: 503, ERR_JOB_TIMEOUT: 504, TOO_LONG: 413 };
const PAGE_HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': "sandbox; default-src 'none'",
};

const text = (fallback) => ({ type: 'string', default: fallback });
const { values: flags } = parseArgs({
  options: { port: text('8080'), workers: text('cpus'), queue: text('100'), 'timeout-ms': text('2000') },
});

const warm = template().require('./render.js').warm('./render.js#render', '# Warm *up*');
const pool = run(warm, './render.js#render', {
  max: Number(flags.workers) || 'cpus',
  idle: 1,
  load: 1,
  maxQueue: Number(flags.queue),
  timeoutMs: Number(flags['timeout-ms']),
  // Rendering is synchronous and cannot see its signal, so waiting longer would only hold a worker.
  graceMs: 100,
});
await warm.close();

async function readBody(request) {
  const chunks = [];
  let bytes = 0;
  for await (const chunk of request) if ((bytes += chunk.length) <= MAX_BODY_BYTES) chunks.push(chunk);
  if (bytes > MAX_BODY_BYTES) throw Object.assign(new Error('The text is too long.'), { code: 'TOO_LONG' });
  return Buffer.concat(chunks).toString();
}

const server = createServer(async (request, response) => {
  if (request.url === '/stats') return response.end(JSON.stringify(pool.stats()));
  if (request.method !== 'POST') return response.writeHead(405, { allow: 'POST' }).end();
  const clientLeft = new AbortController();
  response.once('close', () => clientLeft.abort());
  try {
    const page = await pool.with({ signal: clientLeft.signal }).call(await readBody(request));
    response.writeHead(200, PAGE_HEADERS).end(page);
  } catch (error) {
    const status = STATUS_BY_CODE[error.code] ?? 500;
    if (status === 500 && !clientLeft.signal.aborted) console.error(error.message);
    response.writeHead(status, status === 503 ? { 'retry-after': '1' } : {}).end(`${error.code ?? 'ERROR'}\n`);
  }
});

process.on('SIGHUP', () =>
  pool.reload().then(
    () => console.log('Reloaded.'),
    (error) => console.log(`The old workers stay. ${error.message}`),
  ),
);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close(() => pool.close()));

await pool.ready();
await once(server.listen(Number(flags.port), '127.0.0.1'), 'listening');
console.log(`Process ${process.pid} is listening on http://127.0.0.1:${server.address().port}/`);
