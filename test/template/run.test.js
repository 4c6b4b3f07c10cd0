import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer, json, text } from 'node:stream/consumers';
import { range, rejection, testEveryLauncher, testEveryWire, testForked } from '../helpers/harness.js';
import { isAlive, startedProcesses, until, untilDead } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

const runCode = (kit, body, ...args) =>
  kit
    .template()
    .sendArg(body, ...args)
    .run('./programs.js#code');

testEveryWire('the function gets the socket and then the arguments, and its process ends with it', async (kit) => {
  const large = 'x'.repeat(50_000);
  const socket = await kit.template().sendArg(1, [2]).sendArg(large).sendArg().sendArg(3).run('./programs.js#report');
  assert.deepEqual(await json(socket), { pid: socket.pid, args: [1, [2], large, 3] });
  assert.deepEqual(await socket.exited(), { exitCode: 0, signal: null });
  await until(() => startedProcesses().length === 0, 'the template to end without a call of close');
});

testEveryWire('the socket is raw: megabytes of any bytes cross both ways', async (kit) => {
  const socket = await kit.template().run('./programs.js#echo');
  const sent = randomBytes(5e6);
  socket.end(sent);
  assert.ok(sent.equals(await buffer(socket)));
});

testEveryWire('the function can answer after the parent has ended its input', async (kit) => {
  const socket = await kit.template().run('./programs.js#shout');
  assert.equal(await text(socket.end('quiet')), 'QUIET');
});

testEveryWire('a writer is held up by a parent that does not read', async (kit) => {
  const log = kit.log();
  const body = bodyOf(async ({ args, note }) => {
    const [socket, path] = args;
    for (let count = 1; count <= 100; count++) {
      const timer = setTimeout(() => note(path, count), 200);
      await new Promise((resolve) => socket.write(Buffer.alloc(2 ** 20), resolve));
      clearTimeout(timer);
    }
  });
  const socket = await runCode(kit, body, log.path);
  const [heldAt] = await until(() => log.lines().length > 0 && log.lines());
  assert.ok(Number(heldAt) < 5);
  assert.equal((await buffer(socket)).length, 100 * 2 ** 20);
});

testEveryWire('the process lives while it has work, and ends as a program does', async (kit) => {
  const log = kit.log();
  const body = `process.on('exit', (code) => note(args[1], 'exit ' + code));
    process.once('beforeExit', () => setTimeout(() => note(args[1], 'more'), 5));
    setTimeout(() => require('fs').stat('/', () => (process.exitCode = 7)), 20)`;
  const socket = await runCode(kit, body, log.path);
  assert.deepEqual(await socket.resume().exited(), { exitCode: 7, signal: null });
  assert.deepEqual(log.lines(), ['more', 'exit 7']);
});

testEveryLauncher('what the function throws is printed, and ends the process with code 1', async (kit) => {
  const program = kit.program(
    bodyOf(async ({ jobs }) => {
      for (const body of ['throw new Error("at once")', 'await 0; throw new Error("later")']) {
        const socket = await jobs().sendArg(body).run('./programs.js#code');
        console.log((await socket.exited()).exitCode);
      }
    }),
  );
  const { stdout, stderr } = await program.closed;
  assert.equal(stdout, '1\n1\n');
  assert.match(stderr, /Error: at once[^]*Error: later/);
});

testEveryWire('`onOutput` gets piped output', async (kit) => {
  const output = { stdout: '', stderr: '' };
  const onOutput = (stream, chunk) => (output[stream] += String(chunk));
  const warm = kit.template({ stdio: 'pipe' }).sendArg('console.log(1); console.error(2)');
  await (await warm.run('./programs.js#code', { onOutput })).resume().exited();
  assert.deepEqual(output, { stdout: '1\n', stderr: '2\n' });
  assert.match((await rejection(warm.run('./programs.js#code', { onOutput: 1 }))).message, /must be a function/);
});

testEveryWire('a function or a step that is missing rejects', async (kit) => {
  const missing = await rejection(kit.template().run('./programs.js#nope'));
  assert.equal(missing.code, 'ERR_WORKER_START');
  assert.match(missing.message, /exports no function named "nope"/);
  assert.match((await rejection(kit.template().require('./nope.js').run('./programs.js#echo'))).message, /step 1/);
  assert.equal((await rejection(kit.template().run(() => {}))).code, 'ERR_INVALID_OPTION');
});

testEveryWire('`kill` ends a busy function, and the socket closes', async (kit) => {
  const socket = await runCode(kit, 'args[0].write("busy", () => spin())');
  await once(socket, 'data');
  const closed = once(socket, 'close');
  assert.deepEqual(await socket.kill(), { exitCode: null, signal: 'SIGKILL' });
  await closed;
});

testForked('copies run side by side from one warm template, which ends when it is closed', async (kit) => {
  const log = kit.log();
  const warm = kit.template().warm('./jobs.js#note', log.path, 'step');
  const sockets = await Promise.all(range(5).map((id) => warm.fork().sendArg(id).run('./programs.js#report')));
  const reports = await Promise.all(sockets.map((socket) => json(socket)));
  assert.deepEqual(
    reports.flatMap(({ args }) => args),
    range(5),
  );
  assert.deepEqual(log.lines(), ['step']);
  const { pid } = await warm.ready();
  await warm.close();
  await untilDead(pid);
});

testEveryWire('a template that has run can run again, as it was', async (kit) => {
  const source = kit.template().eval('globalThis.say = (socket) => socket.end("copy")');
  const copy = kit.fork(source);
  assert.equal(await text(await copy.run({ global: 'say' })), 'copy');
  source.eval('globalThis.say = (socket) => socket.end("source")');
  assert.equal(await text(await copy.run({ global: 'say' })), 'copy');
});

testEveryLauncher(
  'an open socket keeps the program alive, and the function does not outlive the program',
  async (kit) => {
    const program = kit.program(`
    const body = 'process.on("exit", () => console.log("stopped")); setInterval(() => {}, 1e3); await sleep(100); args[0].end("late")';
    const socket = await jobs().sendArg(body).run('./programs.js#code');
    socket.on('data', (chunk) => console.log(JSON.stringify([socket.pid, String(chunk)])));
  `);
    const [pid, said] = await program.report();
    const { code, stdout } = await program.closed;
    assert.deepEqual([said, code, stdout.split('\n')[1], isAlive(pid)], ['late', 0, 'stopped', false]);
  },
);

testEveryWire('a function that writes learns that the parent has destroyed the socket', async (kit) => {
  const body = `const timer = setInterval(() => args[0].write('x'), 1);
    args[0].on('error', () => { clearInterval(timer); process.exitCode = 5; })`;
  const socket = await runCode(kit, body);
  await once(socket, 'data');
  assert.equal((await socket.destroy().exited()).exitCode, 5);
});
