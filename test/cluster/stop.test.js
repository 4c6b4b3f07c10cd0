import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { get } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import {
  request,
  startCommand,
  startServer,
  testEveryCluster,
  untilRefused,
  writeRelease,
} from '../helpers/cluster.js';
import { FIXTURES, testBoth, testForked } from '../helpers/harness.js';
import { childrenOf, nothingLeft, startedProcesses } from '../helpers/processes.js';
import { needsPrograms } from '../helpers/servers.js';

for (const [onSigterm, signal, printed] of [
  [undefined, 'SIGINT', /^(listening.*\n|holding.*\n)+$/],
  ['close', 'SIGTERM', /(closed \d+ cleanly\n){2}/],
  ['exit', 'SIGTERM', /(exiting \d+\n){2}/],
]) {
  const handler = onSigterm ? `a handler that calls ${onSigterm}()` : 'no handler';
  testEveryCluster(`${signal} stops accepting and finishes a request, with ${handler}`, async (kit) => {
    const gate = join(kit.folder(), 'gate');
    const server = await startServer(kit, { onSigterm });
    const held = request(server.port, `held?${gate}`);
    await server.printed(/holding/);
    server.child.kill(signal);
    await untilRefused(server.port);
    writeFileSync(gate, '');
    assert.ok(server.pids().includes((await held).pid));
    const { code, stdout, stderr } = await server.closed;
    assert.equal(code, 0);
    assert.match(stdout, printed);
    assert.doesNotMatch(stderr, /Worker \d/);
  });
}

testForked('an idle keep-alive connection, a silent one and a WebSocket do not hold up a stop', async (kit) => {
  const socket = join(kit.folder(), 'socket');
  const server = await startServer(kit, { socket }, ['--grace', '1h'], { workers: 1 });
  await server.printed(/^socket/m);
  const agent = new Agent({ keepAlive: true });
  await request(server.port, 'who', agent);
  const [silent, upgraded] = [1, 2].map(() => connect(server.port, '127.0.0.1').on('error', () => {}));
  upgraded.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
  await once(upgraded, 'data');
  kit.after(() => [agent, silent, upgraded].forEach((open) => open.destroy()));
  assert.deepEqual([(await server.stop()).code, existsSync(socket)], [0, false]);
});

testForked(
  'a stop finishes responses over HTTPS, HTTP/2 and plain TCP',
  async (kit) => {
    const [key, cert, gate] = ['key', 'cert', 'gate'].map((name) => join(kit.folder(), name));
    const selfSigned = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost'.split(' ');
    execFileSync('openssl', [...selfSigned, '-keyout', key, '-out', cert], { stdio: 'ignore' });
    const args = ['cluster/protocols.mjs', '--workers', '1', '--grace', '1h', '--', key, cert, gate];
    const command = startCommand(kit, args, { cwd: FIXTURES });
    const portOf = async (name) => Number((await command.printed(new RegExp(`^${name} port (\\d+)`, 'm')))[1]);
    const [https, h2, h2c, tcp] = await Promise.all(['https', 'h2', 'h2c', 'tcp'].map(portOf));
    const trusting = { rejectUnauthorized: false };
    const overHttp2 = (url) => text(connectHttp2(url, trusting).request().end());
    const answers = Promise.all([
      once(get(`https://127.0.0.1:${https}`, trusting), 'response').then(([response]) => text(response)),
      overHttp2(`https://127.0.0.1:${h2}`),
      overHttp2(`http://127.0.0.1:${h2c}`),
      text(connect(tcp, '127.0.0.1')),
    ]);
    await command.printed(/(holding \w+\n[^]*){4}/);
    await command.said(/Running/);
    command.child.kill('SIGTERM');
    await untilRefused(h2c);
    writeFileSync(gate, '');
    assert.deepEqual(await answers, ['https answered', 'h2 answered', 'h2c answered', 'tcp answered']);
    assert.equal((await command.closed).code, 0);
  },
  needsPrograms(['openssl'], 'install it'),
);

testForked('a connection does not count as silent while the event loop is blocked', async (kit) => {
  const server = await startServer(kit, {}, ['--grace', '1h'], { workers: 1 });
  const [blocking, waiting] = [1, 2].map(() => new Agent({ keepAlive: true }));
  for (const agent of [blocking, waiting]) await request(server.port, 'who', agent);
  server.child.kill('SIGTERM');
  await untilRefused(server.port);
  const blocked = request(server.port, 'spin?1500', blocking);
  await server.printed(/spinning/);
  assert.ok((await request(server.port, 'who', waiting)).pid);
  await Promise.all([blocked, server.closed]);
});

testForked('a worker that does not exit is killed after --grace, and the command says so', async (kit) => {
  const server = await startServer(kit, { onSigterm: 'ignore' }, ['--grace', '1s'], { workers: 1 });
  const { code, stderr } = await server.stop();
  assert.equal(code, 0);
  assert.match(
    stderr,
    /Worker 1 .* was killed by SIGKILL while stopping. It had not stopped after 1000 ms. Raise --grace/,
  );
});

testForked('a later Ctrl-C kills the workers, and the command exits with 1', async (kit) => {
  const server = await startServer(kit, { onSigterm: 'ignore' }, ['--grace', '1h'], { workers: 1 });
  const presses = setInterval(() => server.child.kill('SIGINT'), 100);
  kit.after(() => clearInterval(presses));
  assert.equal((await server.closed).code, 1);
});

testBoth('a SIGTERM to every process, as from systemd, runs a `once` handler to its end', async (kit) => {
  const server = await startServer(kit, { onSigterm: 'slow' });
  for (const pid of startedProcesses().toReversed()) process.kill(pid, 'SIGTERM');
  const { code, stdout } = await server.closed;
  assert.deepEqual([code, stdout.match(/finished/g)?.length], [0, 2]);
});

testBoth('such a SIGTERM also lets an application without a handler finish its request', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const server = await startServer(kit, {});
  const held = request(server.port, `held?${gate}`);
  await server.printed(/holding/);
  for (const pid of startedProcesses().toReversed()) process.kill(pid, 'SIGTERM');
  await untilRefused(server.port);
  writeFileSync(gate, '');
  assert.ok((await held).pid);
  assert.equal((await server.closed).code, 0);
});

testEveryCluster('SIGKILL to the command leaves no process, even a blocked worker', async (kit) => {
  const server = await startServer(kit, {});
  request(server.port, 'block').catch(() => {});
  await server.printed(/blocked/);
  await server.stop('SIGKILL');
  await nothingLeft();
});

testForked('SIGTERM before the application has listened ends the command with 0', async (kit) => {
  const cwd = writeRelease(kit.folder(), { neverListens: true, readyGate: '/absent' });
  const command = startCommand(kit, ['server.cjs'], { cwd });
  await command.printed(/holding/);
  assert.deepEqual(await command.stop().then(({ code, stderr }) => [code, stderr]), [0, '']);
});

testForked(
  'as pid 1 the command reloads on SIGHUP and stops on SIGTERM',
  async (kit) => {
    const wrapper = ['unshare', '--pid', '--fork', '--kill-child', '--mount-proc'];
    const server = await startServer(kit, {}, [], { wrapper });
    await server.said(/Send signals to pid 1\./);
    const [primary] = childrenOf(server.child.pid);
    process.kill(primary, 'SIGHUP');
    await server.said(/Reloaded/);
    assert.ok((await request(server.port)).id > 2);
    process.kill(primary, 'SIGTERM');
    assert.equal((await server.closed).code, 0);
  },
  process.getuid?.() === 0 ? {} : { skip: 'it needs root for a pid namespace' },
);
