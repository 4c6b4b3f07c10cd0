import assert from 'node:assert/strict';
import { request, startLoad, startServer, testEveryCluster } from '../helpers/cluster.js';
import { range, testForked } from '../helpers/harness.js';
import { childrenOf, isAlive, until, untilDead } from '../helpers/processes.js';

const living = (server) => server.pids().filter(isAlive);

testEveryCluster('a crashed worker is replaced, and the connection that waited for it goes to another', async (kit) => {
  const server = await startServer(kit, {});
  request(server.port, 'block').catch(() => {});
  const blocked = Number((await server.printed(/blocked (\d+)/))[1]);
  // The primary offers the blocked worker one of these, and then waits for its answer.
  let answered = 0;
  const answers = Promise.all(range(4).map(() => request(server.port).finally(() => answered++)));
  await until(() => answered === 3);
  process.kill(blocked, 'SIGKILL');
  assert.ok((await answers).every(({ pid }) => pid !== blocked));
  await server.said(new RegExp(`\\(pid ${blocked}\\) was killed by SIGKILL while running server\\.cjs`));
  await until(() => living(server).length === 2);
});

testForked('workers serve on when their template is killed, and a crashed one is still replaced', async (kit) => {
  const server = await startServer(kit, {});
  const [template] = childrenOf(server.child.pid);
  process.kill(template, 'SIGKILL');
  await untilDead(template);
  process.kill((await request(server.port)).pid, 'SIGKILL');
  await server.listened(3);
  assert.equal((await server.stop()).code, 0);
});

testEveryCluster('--max-memory replaces the only worker without failing a request', async (kit) => {
  const server = await startServer(kit, {}, ['--max-memory', '150M'], { workers: 1 });
  const loads = [true, false].map((keepAlive) => startLoad(server.port, { keepAlive }));
  const { pid } = await request(server.port, 'leak');
  await server.said(/Worker 1 .* uses more memory than --max-memory, and is being replaced/);
  await untilDead(pid);
  for (const { errors } of await Promise.all(loads.map((load) => load.stop()))) assert.deepEqual(errors, []);
  assert.equal((await request(server.port)).id, 2);
});

testForked('a worker that has disconnected, or has handled a SIGTERM, is replaced though it lives on', async (kit) => {
  const server = await startServer(kit, { onSigterm: 'ignore' }, ['--grace', '500ms']);
  const { pid } = await request(server.port, 'disconnect');
  const other = server.pids().find((one) => one !== pid);
  process.kill(other, 'SIGTERM');
  await untilDead(pid, other);
  await server.said(/has disconnected, and is being replaced/);
  await server.said(/has been sent SIGTERM, and is being replaced/);
  assert.equal(living(server).length, 2);
});

testForked('SIGTTIN adds a worker, and SIGTTOU removes one but never the last', async (kit) => {
  const server = await startServer(kit, {}, [], { workers: 1 });
  const load = startLoad(server.port, { keepAlive: false });
  server.child.kill('SIGTTIN');
  await until(() => load.answers.some(({ id }) => id === 2));
  for (const times of [1, 2]) {
    server.child.kill('SIGTTOU');
    await server.said(/Going to 1 worker\./, times);
  }
  await until(() => living(server).length === 1);
  assert.deepEqual((await load.stop()).errors, []);
});
