import assert from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { range, testOnce } from '../helpers/harness.js';
import { until, untilDead } from '../helpers/processes.js';

const PRELOAD = new URL('../fixtures/endless-page.js', import.meta.url);

async function startService(kit, ...flags) {
  const layout = join(kit.folder(), 'layout.html');
  const setLayout = (version) => writeFileSync(layout, `${version}:{{body}}`);
  setLayout('old');
  const log = kit.log();
  const env = { LAYOUT: layout, ENDLESS_LOG: log.path, NODE_OPTIONS: `--import=${PRELOAD.href}` };
  const program = kit.example('markdown-service/main.js', ['--port', '0', ...flags], env);
  const [, url] = await program.printed(/listening on (\S+)\n/);
  const send = (path, body, signal) =>
    new Promise((resolve, reject) =>
      request(url + path, { method: 'POST', agent: false, signal }, resolve)
        .on('error', reject)
        .end(body),
    ).then(async (response) => [response.statusCode, await text(response)]);
  const stats = async () => JSON.parse((await send('stats'))[1]);
  return { program, setLayout, layout, log, stats, render: (body, signal) => send('', body, signal) };
}

/** Resolves once a worker is stuck in the page. */
async function startSlow(service, signal) {
  const answer = service.render('endless', signal).catch((error) => error);
  return { answer, pid: Number(await until(() => service.log.lines()[0])) };
}

testOnce("under load, through a reload and a worker's death, only the killed job's request fails", async (kit) => {
  const service = await startService(kit, '--workers', '3', '--timeout-ms', '60000');
  const slow = await startSlow(service);
  const versions = [];
  let isOver = false;
  const clients = range(8).map(async (client) => {
    for (let count = 0; !isOver; count++) {
      const [status, page] = await service.render(`# Page ${client} *${count}*`);
      assert.deepEqual([status, page.slice(4)], [200, `<h1>Page ${client} <em>${count}</em></h1>\n`]);
      versions.push(page.slice(0, 3));
    }
  });
  const served = (version) =>
    Promise.race([...clients, until(() => versions.filter((one) => one === version).length >= 100)]);

  await served('old');
  service.setLayout('new');
  service.program.child.kill('SIGHUP');
  await served('new');
  process.kill(slow.pid, 'SIGKILL');
  assert.deepEqual(await slow.answer, [500, 'ERR_WORKER_EXITED\n']);
  await service.program.printed(/Reloaded/);
  versions.length = 0;
  await served('new');
  isOver = true;
  await Promise.all(clients);
  assert.deepEqual([versions.includes('old'), (await service.stats()).failed], [false, 1]);

  service.program.child.kill('SIGTERM');
  assert.equal((await service.program.closed).code, 0);
});

testOnce('a full queue gives 503, and a client that leaves frees its place and its worker', async (kit) => {
  const service = await startService(kit, '--workers', '1', '--queue', '1', '--timeout-ms', '60000');
  const [running, queued] = [new AbortController(), new AbortController()];
  const slow = await startSlow(service, running.signal);
  service.render('waits', queued.signal).catch(() => {});
  await until(async () => (await service.stats()).queued === 1);
  assert.deepEqual(await service.render('one too many'), [503, 'ERR_QUEUE_FULL\n']);
  queued.abort();
  await until(async () => (await service.stats()).queued === 0);
  running.abort();
  await untilDead(slow.pid);
  assert.deepEqual(await service.render('$& again'), [200, 'old:<p>$&amp; again</p>\n']);
});

testOnce('a slow page gives 504, a long one 413, and a failed reload changes nothing', async (kit) => {
  const service = await startService(kit, '--timeout-ms', '1000');
  assert.deepEqual(await service.render('endless'), [504, 'ERR_JOB_TIMEOUT\n']);
  assert.equal((await service.render('x'.repeat(2e6)))[0], 413);
  await until(async () => (await service.render('a'))[0] === 200);
  rmSync(service.layout);
  service.program.child.kill('SIGHUP');
  await service.program.printed(/The old workers stay.*ENOENT/);
  assert.deepEqual(await service.render('a'), [200, 'old:<p>a</p>\n']);
});
