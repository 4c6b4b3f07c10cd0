import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import {
  request,
  startCommand,
  startServer,
  testEveryCluster,
  untilRefused,
  writeRelease,
} from '../helpers/cluster.js';
import { write } from '../helpers/files.js';
import { FIXTURES, range, testBoth, testForked, testOnce } from '../helpers/harness.js';

testEveryCluster('the application is the main module of each worker, and they take turns on one port', async (kit) => {
  const server = await startServer(kit, {}, ['--', '--workers', 'a b', '--'], { workers: 3 });
  const answers = [];
  for (const _ of range(6)) answers.push(await request(server.port));
  assert.deepEqual(answers.map(({ id }) => id).toSorted(), [1, 1, 2, 2, 3, 3]);
  const argv = [join(server.folder, 'server.cjs'), '--workers', 'a b', '--'];
  assert.deepEqual(await request(server.port, 'process'), { argv, isMain: true });
  const { code, stderr } = await server.stop();
  const isSpawned = kit.launch === 'spawn' || kit.cli !== undefined;
  assert.deepEqual([code, stderr.match(/Workers are spawned/g)?.length], [0, isSpawned ? 1 : undefined]);
});

const LISTEN = "createServer().listen(0, '127.0.0.1', () => console.log('listening', process.pid, isMain));";
const IMPORT = "import { createServer } from 'node:net';";
const MAIN_MODULES = {
  'late esm.mjs': `\uFEFF${IMPORT}\r\nconst isMain = import.meta.main ?? !process.mainModule; await null; ${LISTEN}`,
  'typed.mts': `${IMPORT} const isMain: boolean = true; ${LISTEN}`,
  'typed.cts': `const { createServer } = require('net'); const isMain: boolean = require.main === module; ${LISTEN}`,
  'no-extension.js': `const { createServer } = require('net'); const isMain = require.main === module; ${LISTEN}`,
};

for (const [name, source] of Object.entries(MAIN_MODULES)) {
  testForked(`${name} runs as a main module`, async (kit) => {
    const cwd = kit.folder();
    write(cwd, name, source);
    // Node 20 needs a compiler for TypeScript, which is found from the file.
    const env = { NODE_PATH: join(FIXTURES, '../../node_modules') };
    const command = startCommand(kit, [name.replace(/\.js$/, ''), '--workers', '2'], { cwd, env });
    await command.said(/Running/);
    const { code, stdout } = await command.stop();
    assert.deepEqual([code, stdout.match(/^listening \d+ true$/gm).length], [0, 2]);
  });
}

testEveryCluster('an application that cannot start ends the command, and its error is shown once', async (kit) => {
  const cwd = writeRelease(kit.folder(), { failsFromWorker: 1 });
  const { code, stderr } = await startCommand(kit, ['server.cjs', '--workers', '4'], { cwd }).closed;
  assert.deepEqual([code, stderr.match(/at .*server\.cjs:\d+/g).length], [1, 1]);
  assert.match(stderr, /warmfork: No worker could start.*This release is broken.*server\.cjs, before it listened/);
});

testOnce('a missing file, a taken port and an application that never listens each end the command', async (kit) => {
  const taken = createServer().listen(0, '127.0.0.1');
  kit.after(() => taken.close());
  await once(taken, 'listening');
  const outcomes = [
    [{}, ['absent.js'], /Cannot find module .*absent\.js/],
    [{ port: taken.address().port }, ['server.cjs'], /EADDRINUSE/],
    [
      { neverListens: true },
      ['server.cjs', '--ready-timeout', '3s'],
      /not ready within 3000 ms. Raise --ready-timeout/,
    ],
  ];
  for (const [settings, args, message] of outcomes) {
    const { code, stderr } = await startCommand(kit, args, { cwd: writeRelease(kit.folder(), settings) }).closed;
    assert.equal(code, 1);
    assert.match(stderr, message);
  }
});

testOnce('wrong usage gives code 2, and names the flag', async (kit) => {
  const cwd = writeRelease(kit.folder());
  const outcomes = [
    [[], /start needs one file/],
    [['server.cjs', '--workers', '0'], /--workers must be a whole number from 1/],
    [['server.cjs', '--grace', '30'], /--grace takes a time with its unit/],
    [['server.cjs', '--max-memory', 'lots'], /--max-memory takes a size/],
    [['server.cjs', '--preload', 'server.cjs'], /cannot be preloaded, because it has to be the main module/],
    [['server.cjs', '--cwd', 'absent'], /absent does not exist/],
  ];
  for (const [args, message] of outcomes) {
    const { code, stderr } = await startCommand(kit, args, { cwd }).closed;
    assert.equal(code, 2);
    assert.match(stderr, message);
  }
});

testOnce("with --wait-ready, a worker that listens is not ready until it sends 'ready'", async (kit) => {
  const readyGate = join(kit.folder(), 'gate');
  const cwd = writeRelease(kit.folder(), { readyGate });
  const command = startCommand(kit, ['server.cjs', '--workers', '2', '--wait-ready'], { cwd });
  const [, port] = await command.printed(/^listening \d+ (\d+)/m);
  // The second worker starts only when the first is ready.
  for (const _ of range(20)) assert.equal((await request(Number(port))).id, 1);
  write(readyGate, '', '');
  await command.said(/Running server\.cjs on 2 workers/);
});

testOnce('a worker that listens and is never ready finishes its request before it is stopped', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const cwd = writeRelease(kit.folder(), { readyGate: '/absent' });
  const command = startCommand(kit, ['server.cjs', '--wait-ready', '--ready-timeout', '4s'], { cwd });
  const port = Number((await command.printed(/^listening \d+ (\d+)/m))[1]);
  const held = request(port, `held?${gate}`);
  await untilRefused(port);
  write(gate, '', '');
  assert.equal((await held).id, 1);
  const { code, stderr } = await command.closed;
  assert.equal(code, 1);
  assert.match(stderr, /before it sent 'ready': It was not ready within 4000 ms/);
});

const counted = (more) => `console.log('evaluated'); exports.inWorker = require('cluster').isWorker; ${more}`;

testForked('--preload evaluates a module once for all workers, and again at a reload', async (kit) => {
  const files = { 'shared.cjs': counted('') };
  const server = await startServer(kit, {}, ['--preload', 'shared.cjs'], { files });
  assert.equal((await request(server.port, 'shared')).inWorker, true);
  server.child.kill('SIGHUP');
  await server.said(/Reloaded/);
  for (const _ of range(2)) await request(server.port, 'shared');
  const { stdout, stderr } = await server.stop();
  assert.equal(stdout.match(/evaluated/g).length, 2);
  assert.doesNotMatch(stderr, /for itself/);
});

testForked('a preload that cannot be shared runs in each worker, and the command says why once', async (kit) => {
  const files = { 'shared.cjs': counted('exports.secret = Math.random();') };
  const server = await startServer(kit, {}, ['--preload', './shared.cjs'], { files });
  const [first, second] = [await request(server.port, 'shared'), await request(server.port, 'shared')];
  assert.ok(first.pid !== second.pid && first.secret !== second.secret);
  const { stderr } = await server.stop();
  assert.equal(stderr.match(/Each worker runs a preload for itself.*a random value.*--silence-caution/g).length, 1);
});

testBoth('a server that a preload opens and awaits listens in every worker, on one port', async (kit) => {
  const files = {
    'metrics.mjs': `import { once } from 'node:events'; import { createServer } from 'node:http';
      const server = createServer((_, response) => response.end(String(process.pid))).listen(process.env.METRICS);
      await once(server, 'listening');`,
  };
  const env = { METRICS: join(kit.folder(), 'metrics') };
  const server = await startServer(kit, {}, ['--preload', 'metrics.mjs'], { files, env });
  assert.deepEqual(new Set([await request(env.METRICS), await request(env.METRICS)]), new Set(server.pids()));
});

testForked('lines that workers log at the same time arrive whole', async (kit) => {
  const server = await startServer(kit, {});
  await Promise.all(range(12).map(() => request(server.port, 'log')));
  assert.equal((await server.stop()).stdout.match(/^(\d+) x{200000} \1$/gm).length, 12);
});

testBoth("a program that is its own primary sees the workers through Node's cluster module", async (kit) => {
  const launch = kit.launch === 'spawn' ? 'spawn' : 'auto';
  const program = kit.node([join(FIXTURES, 'cluster/primary.mjs'), launch]);
  const { answer, notices, events, ...seen } = await program.report();
  assert.deepEqual(seen, {
    launch: kit.launch,
    signal: 'SIGKILL',
    replacement: 3,
    ids: ['2', '3', '4'],
    left: [],
    afterClose: 'ERR_POOL_CLOSED',
    pidMatches: true,
  });
  assert.deepEqual(events, ['fork', 'online', 'listening', 'disconnect']);
  assert.deepEqual([answer.got, answer.id, answer.own], ['1', 1, [true, 1]]);
  assert.match(notices.at(-1), /^Worker 1 \(pid \d+\) was killed by SIGKILL/);
  assert.equal((await program.closed).code, 0);
});
