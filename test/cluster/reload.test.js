import assert from 'node:assert/strict';
import { renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { portOf, request, startCommand, startLoad, startServer } from '../helpers/cluster.js';
import { testEveryCluster, writeRelease } from '../helpers/cluster.js';
import { testForked } from '../helpers/harness.js';
import { isAlive, until } from '../helpers/processes.js';
import { portableLibrary } from '../helpers/program.js';

async function releasesServing(port, workers) {
  const releases = [];
  while (releases.length < workers) releases.push((await request(port)).release);
  return releases;
}

function pointLink(link, target) {
  symlinkSync(target, `${link}.new`);
  renameSync(`${link}.new`, link);
}

testEveryCluster('reloads under load fail no request, with and without keep-alive', async (kit) => {
  const server = await startServer(kit, { release: 0, onSigterm: 'exit' });
  const loads = [true, false].map((keepAlive) => startLoad(server.port, { keepAlive }));
  for (const release of [1, 2]) {
    writeRelease(server.folder, { release, onSigterm: 'exit' });
    server.child.kill('SIGHUP');
    await server.said(/Reloaded/, release);
  }
  await until(() => loads.every(({ answers }) => answers.at(-1)?.release === 2));
  for (const { errors } of await Promise.all(loads.map((load) => load.stop()))) assert.deepEqual(errors, []);
  assert.deepEqual(await releasesServing(server.port, 2), [2, 2]);
  assert.doesNotMatch((await server.stop()).stderr, /Worker \d/);
});

testForked('a reload runs at most a quarter more workers at a time', async (kit) => {
  const server = await startServer(kit, {}, [], { workers: 8 });
  let most = 0;
  server.child.stdout.on('data', () => (most = Math.max(most, server.pids().filter(isAlive).length)));
  server.child.kill('SIGHUP');
  await server.said(/Reloaded/);
  assert.ok(most > 8 && most <= 10, `${most} at once`);
  assert.deepEqual(server.pids().filter(isAlive), server.pids().slice(8));
});

testEveryCluster(
  'a release that cannot start leaves the old workers serving, and a later one still loads',
  async (kit) => {
    const server = await startServer(kit, { release: 'old' });
    const before = server.pids();
    writeRelease(server.folder, { failsFromWorker: 1 });
    server.child.kill('SIGHUP');
    await server.said(/The reload failed, and the old workers go on serving.*This release is broken/);
    assert.deepEqual([before.filter(isAlive), await releasesServing(server.port, 2)], [before, ['old', 'old']]);
    writeRelease(server.folder, { release: 'mended' });
    server.child.kill('SIGHUP');
    await server.said(/Reloaded/);
    assert.deepEqual(await releasesServing(server.port, 2), ['mended', 'mended']);
  },
);

for (const [how, argsFor] of Object.entries({
  'the shell is in the link': (link) => [['server.cjs'], link],
  'the file is named through the link': (link) => [[join(link, 'server.cjs')], '/'],
  '--cwd names the link': (link) => [['server.cjs', '--cwd', link], '/'],
})) {
  testForked(`a moved link takes effect at the reload and not at a crash, if ${how}`, async (kit) => {
    const link = join(kit.folder(), 'current');
    const [first, second] = [1, 2].map((release) => writeRelease(kit.folder(), { release }));
    pointLink(link, first);
    const [args, cwd] = argsFor(link);
    const command = startCommand(kit, [...args, '--workers', '2'], { cwd });
    const port = await portOf(command, 2);
    pointLink(link, second);
    process.kill(command.pids()[0], 'SIGKILL');
    await command.listened(3);
    assert.deepEqual(await releasesServing(port, 2), [1, 1]);
    command.child.kill('SIGHUP');
    await command.said(/Reloaded/);
    assert.deepEqual(await releasesServing(port, 2), [2, 2]);
    assert.equal((await request(port)).cwd, args.length === 1 && cwd === '/' ? '/' : second);
  });
}

testForked('a release that fails after its first worker is rolled back', async (kit) => {
  const link = join(kit.folder(), 'current');
  pointLink(link, writeRelease(kit.folder(), { release: 'old' }));
  const command = startCommand(kit, ['server.cjs', '--workers', '3'], { cwd: link });
  const port = await portOf(command, 3);
  pointLink(link, writeRelease(kit.folder(), { release: 'new', failsFromWorker: 5 }));
  command.child.kill('SIGHUP');
  await command.said(/The reload failed/);
  assert.deepEqual(await releasesServing(port, 3), ['old', 'old', 'old']);
});

testForked('a release that listens and then dies does not replace the old workers', async (kit) => {
  const server = await startServer(kit, {});
  const before = server.pids();
  writeRelease(server.folder, { diesSoon: true });
  server.child.kill('SIGHUP');
  await server.said(/The reload failed.*exited with code 3/);
  assert.deepEqual(server.pids().filter(isAlive), before);
});

testForked('a reload works after the release that holds warmfork has been deleted', async (kit) => {
  const link = join(kit.folder(), 'current');
  const first = writeRelease(kit.folder(), { release: 1 });
  const cli = fileURLToPath(new URL('cli.js', portableLibrary(first)));
  pointLink(link, first);
  const env = { TMPDIR: kit.folder() };
  const command = startCommand({ ...kit, cli }, ['server.cjs', '--workers', '1'], { cwd: link, env });
  const port = await portOf(command, 1);
  pointLink(link, writeRelease(kit.folder(), { release: 2 }));
  // Moved first, because the template may still be writing its code cache there.
  renameSync(first, join(kit.folder(), 'deleted'));
  command.child.kill('SIGHUP');
  await command.said(/Reloaded/);
  assert.equal((await request(port)).release, 2);
  assert.doesNotMatch((await command.stop()).stderr, /spawned/);
});

testForked('the only worker is not stopped before its replacement has opened a second server too', async (kit) => {
  const socket = join(kit.folder(), 'socket');
  const server = await startServer(kit, { socket, socketDelayMs: 1500 }, [], { workers: 1 });
  await server.printed(/^socket/m);
  const load = startLoad(socket, { keepAlive: false });
  server.child.kill('SIGHUP');
  await server.said(/Reloaded/);
  await until(() => load.answers.at(-1)?.id === 2);
  assert.deepEqual((await load.stop()).errors, []);
});

testForked('a reload mends a cluster whose workers have all crashed and cannot start', async (kit) => {
  const server = await startServer(kit, {}, [], { workers: 2 });
  writeRelease(server.folder, { failsFromWorker: 1 });
  for (const pid of server.pids()) process.kill(pid, 'SIGKILL');
  await server.said(/No worker could start/);
  writeRelease(server.folder, {});
  server.child.kill('SIGHUP');
  await server.said(/Reloaded/);
  await until(() => server.pids().filter(isAlive).length === 2);
});

testForked('SIGTERM in the middle of a reload ends the command cleanly', async (kit) => {
  const server = await startServer(kit, {}, [], { workers: 4 });
  server.child.kill('SIGHUP');
  await server.listened(6);
  const { code, stderr } = await server.stop();
  assert.equal(code, 0);
  assert.doesNotMatch(stderr, /failed|Worker \d/);
});
