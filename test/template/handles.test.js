import assert from 'node:assert/strict';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { connect, createServer, Socket } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { TLSSocket } from 'node:tls';
import { needsAddon, range, testEveryLauncher, testEveryLocalWire, testForked, testOnce } from '../helpers/harness.js';
import { libraryWithoutAddon } from '../helpers/program.js';
import { bodyOf } from '../helpers/source.js';

const KEEP = 'globalThis.keep = (...args) => void (globalThis.kept = args)';
const poolOn = (kit, from, options) =>
  kit.run(from.eval(KEEP), './jobs.js#exec', { init: { global: 'keep' }, ...options });

async function listen(kit, address = { port: 0, host: '127.0.0.1' }) {
  const server = createServer({ pauseOnConnect: true, allowHalfOpen: true }).listen(address);
  kit.after(() => server.close());
  await once(server, 'listening');
  const bound = address.path ? address : { ...address, port: server.address().port };
  return { server, dial: () => connect(bound) };
}

testEveryLocalWire(
  'values and every kind of handle reach `init` in order, and the sender keeps its own',
  async (kit) => {
    const path = join(kit.folder(), 'file');
    const [fd, file] = [openSync(path, 'a'), await open(path, 'a')];
    const { server, dial } = await listen(kit);
    const client = dial();
    const [connection] = await once(server, 'connection');
    const warm = kit.template().sendArg('first').sendHandle(fd, file).sendArg(2).sendHandle(connection, server);
    const kinds = await poolOn(kit, warm).call(
      bodyOf(async ({ require }) => {
        const [, fd, file, , connection, server] = globalThis.kept;
        require('node:fs').writeSync(fd, 'fd ');
        await file.write('file ');
        await new Promise((resolve) => connection.write('worker ', resolve));
        return [
          globalThis.kept[0],
          globalThis.kept[3],
          server.address().port,
          ...globalThis.kept.map((value) => value.constructor.name),
        ];
      }),
    );
    assert.deepEqual(kinds, [
      'first',
      2,
      server.address().port,
      'String',
      'Number',
      'FileHandle',
      'Number',
      'Socket',
      'Server',
    ]);

    writeSync(fd, 'own ');
    await file.write('too');
    closeSync(fd);
    await file.close();
    connection.resume().end('parent');
    assert.equal(readFileSync(path, 'utf8'), 'fd file own too');
    assert.equal(await text(client), 'worker parent');
  },
);

testEveryLauncher(
  'the sender may close its handle at once, and every later worker still gets it',
  async (kit) => {
    const path = join(kit.folder(), 'file');
    writeFileSync(path, 'abc');
    const fd = openSync(path);
    const warm = kit.template().sendHandle(fd);
    closeSync(fd);
    const pool = poolOn(kit, warm, { maxJobs: 1, max: 1 });
    process.kill((await warm.ready()).pid, 'SIGKILL');
    await warm.close();
    const readOne = "const byte = Buffer.alloc(1); require('fs').readSync(kept[0], byte); return String(byte)";
    for (const expected of 'abc') assert.equal(await pool.call(readOne), expected, 'they share its position');
  },
  needsAddon,
);

testEveryLauncher(
  'workers accept on a shared server, over TCP or a path, and lose no connection while they start',
  async (kit) => {
    for (const address of [undefined, { path: join(kit.folder(), 'socket') }]) {
      const { server, dial } = await listen(kit, address);
      server.on('connection', (connection) => connection.resume().end('answer'));
      const pool = poolOn(kit, kit.template().sendHandle(server), { idle: 2 });
      await pool.ready();
      const replies = () => Promise.all(range(20).map(() => text(dial())));
      assert.deepEqual(new Set(await replies()), new Set(['answer']), 'a worker without a listener takes none');
      await pool.call("kept[0].on('connection', (connection) => connection.end('worker'))");
      while (!(await replies()).includes('worker'));
      await pool.close();
      assert.deepEqual(new Set(await replies()), new Set(['answer']));
    }
  },
);

testEveryLauncher('an HTTP server takes a sent server over', async (kit) => {
  const { server } = await listen(kit);
  const url = `http://127.0.0.1:${server.address().port}/`;
  const socket = await kit.template().sendHandle(server).run('./programs.js#serveHttp');
  server.close();
  const response = await fetch(url, { method: 'POST', body: 'hello', headers: { connection: 'close' } });
  assert.equal(await response.text(), `${socket.pid} hello`);
  await socket.resume().kill();
});

testEveryLauncher('a connection that was handed to a function closes when that process dies', async (kit) => {
  const { server, dial } = await listen(kit);
  const client = dial();
  const [connection] = await once(server, 'connection');
  const body = "args[1].write('bye', () => process.kill(process.pid, 'SIGKILL'))";
  const socket = await kit.template().sendArg(body).sendHandle(connection).run('./programs.js#code');
  socket.resume();
  connection.destroy();
  assert.equal(await text(client), 'bye');
});

testForked("handles do not keep a template from forking, and reach no other pool's worker", async (kit) => {
  const { server } = await listen(kit);
  const plain = kit.template().eval(KEEP);
  const withServer = kit.run(kit.fork(plain).sendHandle(server), './jobs.js#exec');
  const count = "return require('fs').readdirSync('/proc/self/fd').length";
  const [more, fewer] = [await withServer.call(count), await kit.run(plain, './jobs.js#exec').call(count)];
  assert.equal(more - fewer, 1);
});

testEveryLauncher('two hundred handles cross, and one more is refused', async (kit) => {
  const file = await open(import.meta.filename);
  kit.after(() => file.close());
  const warm = kit.template().sendHandle(...range(200).map(() => file.fd));
  assert.throws(() => warm.sendHandle(file), /at most 200/);
  const sizes = await poolOn(kit, warm).call("return kept.map((fd) => require('fs').fstatSync(fd).size)");
  assert.deepEqual(sizes, Array(200).fill((await file.stat()).size));
});

testOnce('what is not an open handle is refused, and nothing of that call is kept', async (kit) => {
  const warm = kit.template();
  const closed = await open(import.meta.filename);
  await closed.close();
  for (const [given, message] of [
    ['/etc/hosts', /Send values with sendArg/],
    [9999, /Descriptor 9999 is not open/],
    [-1, /not open/],
    [closed, /has been closed/],
    [createServer(), /wait for its 'listening' event/],
    [new Socket(), /wait for its 'connect' event/],
    [new TLSSocket(), /TLS/],
  ]) {
    assert.throws(() => warm.sendHandle(1, given), { code: 'ERR_INVALID_OPTION', message });
  }
  assert.deepEqual(await poolOn(kit, warm).call('return kept'), []);
});

testOnce(
  "without the addon a handle crosses while the sender's is open, and then never as another file",
  async (kit) => {
    const path = join(kit.folder(), 'file');
    const source = bodyOf(
      async ({ path, template }) => {
        const fs = process.getBuiltinModule('node:fs');
        const fd = fs.openSync(path, 'w');
        const warm = template()
          .eval('globalThis.write = (socket, fd) => socket.end(String(require("fs").writeSync(fd, "hi")))')
          .sendHandle(fd);
        const [said] = await (await warm.fork().run({ global: 'write' })).toArray();
        fs.closeSync(fd);
        fs.openSync('/dev/null', 'w');
        console.log(
          JSON.stringify([String(said), await warm.run({ global: 'write' }).catch((error) => error.message)]),
        );
      },
      { path },
    );
    const [said, refusal] = await kit.program(source, { library: libraryWithoutAddon(kit.folder()) }).report();
    assert.deepEqual([said, readFileSync(path, 'utf8')], ['2', 'hi']);
    assert.match(refusal, /given to sendHandle\(\) has been closed/);
  },
);

testEveryLauncher('a half-open socket stays so, and a server keeps its options and its path', async (kit) => {
  const path = join(kit.folder(), 'socket');
  const { server, dial } = await listen(kit, { path });
  const client = dial().end('question');
  const [connection] = await once(server, 'connection');
  const body = bodyOf(async ({ args, require, sleep }) => {
    const [, connection, server] = args;
    await require('node:events').once(connection.resume(), 'end');
    await sleep(20);
    connection.end(String([server.address(), server.allowHalfOpen, server.pauseOnConnect]));
  });
  (await kit.template().sendArg(body).sendHandle(connection, server).run('./programs.js#code')).resume();
  connection.destroy();
  assert.equal(await text(client), `${path},true,true`);
});
