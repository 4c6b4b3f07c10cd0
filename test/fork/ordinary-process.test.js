// A worker must be an ordinary Node process to its user, however it was made.
import assert from 'node:assert/strict';
import { readdirSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { QUIET, range, rejection, testEveryLauncher, testForked } from '../helpers/harness.js';
import { descriptorCount, until } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

/** Runs the same job in each of `count` workers. */
async function inEach(pool, count, ...args) {
  await pool.ready();
  return Promise.all(range(count).map(() => pool.call(...args)));
}

const threeWorkers = { idle: 3, max: 3, load: 1 };

testEveryLauncher('it has its own pid, ppid and uptime', async (kit) => {
  const warm = kit.template().require('./captured.js');
  const template = await warm.ready();
  const before = performance.now();
  const pool = kit.run(warm, './captured.js#importedIds');
  assert.deepEqual(await pool.call(), { pid: pool.stats().workers[0].pid, ppid: template.pid });
  const code = 'return [process.pid, +require("fs").readlinkSync("/proc/self"), process.uptime()]';
  const [pid, truePid, uptime] = await kit.run(warm, './jobs.js#exec').call(code);
  assert.equal(pid, truePid);
  assert.ok(uptime * 1000 <= performance.now() - before);
});

testEveryLauncher('it has its own random numbers from every built-in source, also captured ones', async (kit) => {
  const pool = kit.run(kit.template().require('./captured.js'), './captured.js#drawMany', threeWorkers);
  const draws = (await inEach(pool, 3, 140)).flat();
  for (const source of Object.keys(draws[0]))
    assert.equal(new Set(draws.map((draw) => draw[source])).size, 3 * 140, source);
});

testEveryLauncher("it holds no descriptor of a sibling or of the template's", async (kit) => {
  const warm = kit.template();
  const pool = kit.run(warm, './jobs.js#echo', { idle: 6 });
  await pool.ready();
  const pids = pool.stats().workers.map(({ pid }) => pid);
  const links = [...pids, (await warm.ready()).pid].map((pid) => {
    const own = readdirSync(`/proc/${pid}/fd`).filter((fd) => fd > 2);
    return own.map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`));
  });
  const sockets = links.flat().filter((link) => link.startsWith('socket:'));
  assert.equal(new Set(sockets).size, sockets.length);
  assert.equal(new Set(pids.map(descriptorCount)).size, 1);
});

testEveryLauncher('it reads a file that a step opened from its own position', async (kit) => {
  const file = join(kit.folder(), 'letters');
  writeFileSync(file, 'abcdef');
  const step = `
    const fs = require('fs'), fd = fs.openSync(args[0]), byte = Buffer.alloc(1);
    globalThis.next = () => fs.readSync(fd, byte) && String(byte);
    next();
  `;
  assert.deepEqual(await inEach(kit.run(kit.template().eval(step, file), { global: 'next' }, threeWorkers), 3), [
    'b',
    'b',
    'b',
  ]);
});

testForked('an inherited timer can be started again with `refresh`', async (kit) => {
  const warm = kit.template().eval('globalThis.timer = setInterval(() => globalThis.onTimer?.(), 1)');
  const code =
    'return await new Promise((resolve) => { globalThis.onTimer = () => resolve("fired"); timer.refresh(); })';
  assert.equal(await kit.run(warm, './jobs.js#exec').call(code), 'fired');
});

testEveryLauncher("Node's threads, processes and engines all work in it", async (kit) => {
  const step = 'await require("fs").promises.readdir("."); require("tls").createSecureContext()';
  const pool = kit.run(kit.template().eval(step), './jobs.js#exec', { max: 1 });
  const expected = {
    'return (await require("fs").promises.stat("/")).isDirectory()': true,
    'return String(await require("util").promisify(require("zlib").gunzip)(require("zlib").gzipSync("z")))': 'z',
    'return (await crypto.subtle.digest("SHA-256", new Uint8Array(1))).byteLength': 32,
    'return (await require("util").promisify(require("child_process").exec)("echo hi")).stdout': 'hi\n',
    'return (await import("data:text/javascript,export default 5")).default': 5,
    'return await Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5).value': 'timed-out',
    'try { require("vm").runInNewContext("for(;;);", {}, { timeout: 5 }) } catch (e) { return e.code }':
      'ERR_SCRIPT_EXECUTION_TIMEOUT',
    'let kept = []; for (let i = 0; i < 2e6; i++) if (kept.push({ i }) > 3e5) kept = []; return kept.length > 0': true,
    [`const thread = new (require('worker_threads').Worker)('process.exitCode = process.pid % 100', { eval: true });
      return (await require('events').once(thread, 'exit'))[0] === process.pid % 100`]: true,
    [`const bytes = Buffer.from('0061736d010000000105016000017f03020100070501016600000a06010400412a0b', 'hex');
      return (await WebAssembly.instantiate(bytes)).instance.exports.f()`]: 42,
    [`setImmediate(() => process.kill(process.pid, 'SIGUSR2'));
      return (await require('events').once(process, 'SIGUSR2'))[0]`]: 'SIGUSR2',
  };
  for (const [code, result] of Object.entries(expected)) assert.equal(await pool.call(code), result, code);
  await pool.close();
  assert.deepEqual(kit.errors, []);
});

testEveryLauncher('`exit` listeners run, and exit codes are as in Node', async (kit) => {
  const log = kit.log();
  const step = 'process.on("exit", (code) => isWorker() && note(args[0], code))';
  const pool = kit.run(kit.template(QUIET).warm('./jobs.js#exec', step, log.path), './jobs.js#exec', { max: 1 });
  const endings = [
    ['process.exit(3)', 3],
    ['process.exitCode = 4; process.exit()', 4],
    ['process.on("exit", () => (process.exitCode = 6)); process.exit(5)', 6],
    ['Promise.reject(new Error("expected by the test")); await sleep(5000)', 1],
  ];
  for (const [code, exitCode] of endings) assert.equal((await rejection(pool.call(code))).exitCode, exitCode);
  await pool.call('');
  await pool.close();
  assert.deepEqual(log.lines(), ['3', '4', '5', '1', '0']);
});

testEveryLauncher(
  'an uncaught error is printed as in Node, and a handler for it keeps the worker alive',
  async (kit) => {
    const { stdout, stderr } = await kit.program(
      bodyOf(async ({ jobs, run }) => {
        const pool = run(jobs(), './jobs.js#exec', { max: 1 });
        const crash = 'setImmediate(() => { throw new Error(args[0]); }); await sleep(50); return "survived"';
        console.log((await pool.call(crash, 'first').catch((error) => error)).cause.message);
        console.log(await pool.call('process.on("uncaughtException", () => {});' + crash, 'second'));
      }),
    ).closed;
    assert.equal(stdout, 'first\nsurvived\n');
    assert.match(stderr, /^Error: first$/m);
    assert.doesNotMatch(stderr, /Error: second/);
  },
);

testEveryLauncher("all its output is written, and the template's is not written again", async (kit) => {
  const { stdout, code } = await kit.program(
    bodyOf(async ({ jobs, run }) => {
      const warm = jobs().eval('if (process.ppid === args[0]) console.log("t".repeat(300_000))', process.pid);
      const pool = run(warm, './jobs.js#exec');
      await pool.call('process.stdout.write("w".repeat(3_000_000))');
      await pool.close();
    }),
  ).closed;
  assert.deepEqual(
    [code, stdout.replaceAll(/[^t]/g, '').length, stdout.replaceAll(/[^w]/g, '').length],
    [0, 300_000, 3_000_000],
  );
});

testForked("its HTTP server's Date header is not the one that the template had cached", async (kit) => {
  const step = bodyOf(async ({ require }) => {
    const http = require('node:http');
    const { once } = require('node:events');
    globalThis.dateHeader = async () => {
      const server = http.createServer((_, reply) => reply.end());
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const [reply] = await once(
        http.get({ host: '127.0.0.1', port: server.address().port, agent: false }),
        'response',
      );
      await new Promise((resolve) => server.close(resolve, reply.resume()));
      return reply.headers.date;
    };
    globalThis.first = await globalThis.dateHeader();
  });
  const pool = kit.run(kit.template().eval(step), './jobs.js#exec');
  await until(() => pool.call('await sleep(100); return (await dateHeader()) !== first'), 'another date', 5000);
});
