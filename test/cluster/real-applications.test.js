// Express, Fastify and NestJS, with Redis sessions, SQLite and a WebSocket, behave as they do under plain node:cluster.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { get } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Visitor } from '../fixtures/servers/visitor.js';
import { FIXTURES, range, testForked, testOnce } from '../helpers/harness.js';
import { isAlive, statOf, titleOf, until } from '../helpers/processes.js';
import { createProject, toolPath } from '../helpers/project.js';
import { startRedis } from '../helpers/redis.js';
import { freePort, needsPrograms } from '../helpers/servers.js';

const WebSocket = createRequire(import.meta.url)(toolPath('ws'));

const WORKERS = 2;
const needsRedis = needsPrograms(['redis-server'], 'install it, on Debian with `apt-get install redis-server`');

const SQLITE = process.version.startsWith('v20.')
  ? ['better-sqlite3=better-sqlite3-node20', 'bindings']
  : ['better-sqlite3'];
const NEST = ['common', 'core', 'platform-ws', 'websockets'].map((name) => `@nestjs/${name}`);
const SERVICES = [...SQLITE, 'connect-redis', 'pino', 'redis'];

/** The packages that each imports. */
const APPLICATIONS = {
  'express.js': ['express', 'express-session', 'pino-http', 'ws', 'zod'],
  'fastify.js': ['fastify', '@fastify/cookie', '@fastify/session', '@fastify/websocket'],
  'nest.js': [...NEST, 'class-validator', 'express-session', 'pino-http', 'reflect-metadata'],
};

const underWarmfork = (file) => ['node_modules/warmfork/dist/bundle/cli.js', 'start', file, `--workers=${WORKERS}`];
const underNode = (file) => ['plain-primary.js', file, String(WORKERS)];

const sorted = (pids) => pids.toSorted((a, b) => a - b);

function createServersProject(kit, tools) {
  const project = createProject(kit, {}, ['systeminformation', ...tools]);
  cpSync(join(FIXTURES, 'servers'), project.path(), { recursive: true });
  return project;
}

/** Resolves once all workers listen. */
async function deploy(kit, file, commandFor) {
  const project = createServersProject(kit, [...SERVICES, ...APPLICATIONS[file]]);
  const redis = await startRedis(kit.folder());
  kit.after(() => redis.kill());
  const port = await freePort();
  const env = { PORT: String(port), REDIS_URL: redis.url, DATABASE: project.path('notes.db') };
  await project.run(['migrate.js'], env);
  const primary = project.start(commandFor(file), env);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) primary.child[name].on('data', (chunk) => (output[name] += chunk));
  const server = {
    primary,
    port,
    /** The workers that have logged the message, in that order. */
    pidsThatLogged: (message) =>
      Array.from(output.stdout.matchAll(new RegExp(`"pid":(\\d+),[^\\n]*"msg":"${message}"`, 'g')), ([, pid]) => +pid),
    /** Resolves to the pids of the latest workers. */
    async untilListened(count) {
      await until(() => {
        assert.doesNotMatch(output.stderr, /Error/);
        return server.pidsThatLogged('listening').length >= count;
      }, `${count} workers to have listened`);
      return sorted(server.pidsThatLogged('listening').slice(-WORKERS));
    },
    async reload() {
      const from = output.stderr.length;
      primary.child.kill('SIGHUP');
      const [outcome] = await until(
        () => /Reloaded\.|The reload failed.*/s.exec(output.stderr.slice(from)),
        'a reload',
      );
      assert.equal(outcome, 'Reloaded.');
    },
    async admit(name, keepAlive) {
      const visitor = new Visitor(name, { port, keepAlive });
      kit.after(() => visitor.leave());
      await visitor.logIn();
      return visitor;
    },
  };
  server.pids = await server.untilListened(WORKERS);
  return server;
}

/** Repeats a request until each of the workers has answered it. Resolves to one answer of each. */
async function fromEveryWorker(pids, ask) {
  const answers = new Map();
  await until(async () => {
    const answer = await ask();
    assert.ok(pids.includes(answer.pid), `${answer.pid} is not one of the workers ${pids.join(', ')}`);
    return answers.set(answer.pid, answer).size === pids.length;
  }, 'an answer from every worker');
  return [...answers.values()];
}

/** Also checks that each worker finds the session, which only one of them has made. */
function identitiesOf(pids, visitor) {
  return fromEveryWorker(pids, async () => {
    const { name, identity } = await visitor.send('/me');
    assert.equal(name, visitor.name);
    return identity;
  });
}

async function checkRequests({ pids, port, admit }) {
  const visitor = await admit('Ada', false);
  const identities = await identitiesOf(pids, visitor);
  for (const key of ['workerId', 'uuid', 'bytes', 'random', 'sqliteRandom']) {
    assert.equal(new Set(identities.map((identity) => identity[key])).size, WORKERS, `Workers have the same ${key}.`);
  }
  for (const note of await fromEveryWorker(pids, () => visitor.writeNote())) {
    for (const _ of pids) assert.deepEqual(await visitor.send(`/notes/${note.id}`), note);
  }
  await assert.rejects(visitor.send('/notes', { text: '' }), /Status 400/);
  await assert.rejects(new Visitor('Nobody', { port, keepAlive: false }).send('/me'), /Status 403/);
}

/** Resolves to the socket, which is still open. */
async function checkEcho(kit, { port }) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/echo`);
  kit.after(() => socket.terminate());
  await once(socket, 'open');
  const message = { event: 'echo', data: 'Grüße' };
  socket.send(JSON.stringify(message));
  const [answer] = await once(socket, 'message');
  assert.deepEqual(JSON.parse(answer), message);
  return socket;
}

async function checkStop({ primary, pidsThatLogged }) {
  primary.child.kill('SIGTERM');
  const { code, stderr } = await primary.closed;
  assert.equal(code, 0, stderr);
  assert.deepEqual(sorted(pidsThatLogged('stopped by SIGTERM')), sorted(pidsThatLogged('listening')));
  // Any other line would be a warning, a crash, or the reason why workers are spawned.
  assert.equal(stderr.replaceAll(/^warmfork: (Running .*|Reloaded\.)\n/gm, ''), '');
}

async function checkApplication(kit, server) {
  await checkRequests(server);
  const sockets = await Promise.all(range(WORKERS).map(() => checkEcho(kit, server)));
  await Promise.all([checkStop(server), ...sockets.map((socket) => once(socket, 'close'))]);
}

/** Resolves to the errors of the requests, with and without keep-alive, that were made while the server reloaded. */
async function reloadUnderLoad(server) {
  const visitors = [await server.admit('Alan', true), await server.admit('Edsger', false)];
  const failures = [];
  let isOver = false;
  const lanes = visitors.map((visitor) =>
    until(async () => {
      await visitor.visit().catch((error) => failures.push(error));
      return isOver;
    }, 'the end of the reload'),
  );
  await Promise.all([server.reload().finally(() => (isOver = true)), ...lanes]);
  for (const visitor of visitors) visitor.leave();
  return failures;
}

for (const file of Object.keys(APPLICATIONS)) {
  testOnce(
    `${file} passes the checks under node:cluster`,
    async (kit) => checkApplication(kit, await deploy(kit, file, underNode)),
    needsRedis,
  );

  testForked(
    `${file} passes the checks under warmfork start, and a reload under load fails no request`,
    async (kit) => {
      const server = await deploy(kit, file, underWarmfork);
      for (const pid of server.pids) assert.match(titleOf(statOf(pid).ppid), /^warmfork template/);
      await checkRequests(server);
      const earlier = await server.admit('Grace', false);

      assert.deepEqual(await reloadUnderLoad(server), []);
      assert.deepEqual(server.pids.filter(isAlive), []);
      server.pids = await server.untilListened(2 * WORKERS);
      await identitiesOf(server.pids, earlier);
      await checkApplication(kit, server);
    },
    needsRedis.skip ? needsRedis : undefined,
  );
}

testOnce("prom-client sums the workers' metrics in a program that is its own primary", async (kit) => {
  const port = await freePort();
  const program = createServersProject(kit, ['prom-client']).start(['metrics.js', String(WORKERS)], { PORT: port });
  const metricsPort = await program.report();
  const read = async (from) => text((await once(get({ host: '127.0.0.1', port: from, agent: false }), 'response'))[0]);

  async function checkSum() {
    const answers = [];
    await until(async () => answers.push(await read(port)) && new Set(answers).size === WORKERS, 'every worker');
    assert.match(await read(metricsPort), new RegExp(`^requests_total ${answers.length}$`, 'm'));
  }
  await checkSum();
  program.child.kill('SIGHUP');
  await program.printed(/Reloaded/);
  await checkSum();

  program.child.kill('SIGTERM');
  const { code, stderr } = await program.closed;
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
});
