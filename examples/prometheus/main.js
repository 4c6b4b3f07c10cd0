// node examples/prometheus/main.js [port], and then curl localhost:9464/metrics
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Registry } from 'prom-client';
import { run, template } from 'warmfork';
import { collectPoolMetrics } from './metrics.js';

const registry = new Registry();
collectPoolMetrics(registry);

// Something to count: ten jobs succeed, one throws, and one takes its worker with it.
const warm = template().eval(
  "globalThis.parse = (text) => (text === 'crash' ? process.kill(process.pid) : JSON.parse(text))",
);
const pool = run(warm, { global: 'parse' }, { max: 1, idle: 1 });
await pool.map(['crash', '{', ...Array(10).fill('[]')], { settle: true }).toArray();

const server = createServer(async (_request, response) => {
  response.setHeader('content-type', registry.contentType).end(await registry.metrics());
});
await once(server.listen(Number(process.argv[2] ?? 9464), '127.0.0.1'), 'listening');
console.log(`Metrics are at http://127.0.0.1:${server.address().port}/metrics`);
