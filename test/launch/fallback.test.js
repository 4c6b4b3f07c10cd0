// With default options, a step that is unsafe to inherit is run by each worker instead.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { range, rejection, testForked } from '../helpers/harness.js';
import { isAlive, until, untilDead } from '../helpers/processes.js';

const auto = (kit, options) => kit.template({ launch: 'auto', ...options });
const withStep = (warm, step, ...args) => warm.warm('./jobs.js#exec', step, ...args);

/** Runs a job in each of two workers that live at the same time. */
async function inTwoWorkers(kit, warm, job) {
  const pool = kit.run(warm, './jobs.js#exec', { max: 2, idle: 2 });
  return { ...(await pool.ready()), results: await pool.broadcast(job) };
}

const KEPT_VALUES = {
  'a hashed key': 'require("crypto").createHash("sha256").update(require("crypto").randomBytes(32)).digest("hex")',
  'a name with a prefix': '"__tmp_" + crypto.randomUUID()',
  'a number from another context': 'require("vm").runInNewContext("Math.random()")',
  'the pid': 'process.pid',
  'a temporary folder': 'require("fs").mkdtempSync(args[0] + "/")',
};

for (const [name, expression] of Object.entries(KEPT_VALUES)) {
  testForked(`${name} that a step keeps differs between workers`, async (kit) => {
    const warm = auto(kit).eval(`globalThis.kept = ${expression}`, kit.folder());
    const { launch, reason, cautions, results } = await inTwoWorkers(kit, warm, 'return kept');
    assert.deepEqual([launch, new Set(results).size, cautions.length, kit.warnings], ['precompiled', 2, 1, []]);
    assert.match(reason, /step 1, eval.*To fork every step, move that work to `init`, or .*`silenceCautions`/);
  });
}

testForked('a source that the user has accepted is inherited', async (kit) => {
  const module = write(kit.folder(), 'secret.cjs', 'globalThis.kept = crypto.randomUUID()');
  const warm = auto(kit, { silenceCautions: [module] }).require(module);
  const { launch, results } = await inTwoWorkers(kit, warm, 'return kept');
  assert.deepEqual([launch, new Set(results).size], ['fork', 1]);
});

testForked('steps before the unsafe one are inherited, and the process that ran them all ends', async (kit) => {
  const [log, open] = [kit.log(), new Set()];
  const server = createServer((socket) => open.add(socket.on('close', () => open.delete(socket)).resume()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  kit.after(() => server.close());
  const warm = auto(kit);
  const noteStep = (number) => `note(args[0], '${number} ' + require('fs').readlinkSync('/proc/self'))`;
  withStep(warm, noteStep(1), log.path);
  const connect = `await require('events').once(require('net').connect(args[1], '127.0.0.1'), 'connect')`;
  withStep(warm, `${noteStep(2)}; ${connect}`, log.path, server.address().port);
  withStep(warm, noteStep(3), log.path);
  const { pid, launch, reason } = await warm.ready();
  assert.match(reason, /step 2, .*an open connection/);
  const first = log.lines()[0].split(' ')[1];
  assert.deepEqual([launch, isAlive(Number(first))], ['precompiled', false]);
  await until(() => open.size === 0);

  const worker = await kit.run(warm, './jobs.js#pid', { max: 1, idle: 1 }).call();
  assert.deepEqual(log.lines(), [`1 ${first}`, `2 ${first}`, `3 ${first}`, `1 ${pid}`, `2 ${worker}`, `3 ${worker}`]);
  await until(() => open.size === 1);
});

testForked('a template whose timer draws a value later is replaced, and its workers go on', async (kit) => {
  const [gate, log] = [join(kit.folder(), 'gate'), kit.log()];
  const step = 'globalThis.drawn = waitUntil(args[0]).then(() => (note(args[1], ""), Math.random()))';
  const warm = withStep(auto(kit), step, gate, log.path).eval('');
  const early = kit.run(warm, './jobs.js#exec', { max: 1, idle: 1 });
  const { pid, launch } = await warm.ready();
  assert.deepEqual([launch, (await early.ready()).launch], ['fork', 'fork']);
  writeFileSync(gate, '');
  await until(() => log.lines().length === 2);
  const pool = kit.run(warm, './jobs.js#exec', { maxJobs: 1 });
  const values = [await early.call('return drawn'), ...(await pool.map(range(4).map(() => 'return drawn')).toArray())];
  assert.deepEqual([new Set(values).size, (await warm.ready()).launch], [5, 'precompiled']);
  await untilDead(pid);
});

testForked('a replacement that has died is rebuilt, and steps can be added to it and to its copies', async (kit) => {
  const warm = auto(kit).eval('globalThis.trail = ["safe"]').eval('trail.push(typeof Math.random())');
  const { pid } = await warm.ready();
  process.kill(pid, 'SIGKILL');
  await untilDead(pid);
  const trailOf = (source) => kit.run(source, './jobs.js#exec').call('return trail.join()');
  assert.equal(await trailOf(warm), 'safe,number');
  const copy = kit.fork(warm).eval('trail.push("copy")');
  assert.deepEqual(
    [await trailOf(copy), await trailOf(warm.eval('trail.push("own")'))],
    ['safe,number,copy', 'safe,number,own'],
  );
  assert.match((await rejection(warm.eval('throw new Error("late")').ready())).message, /step 4.*late/);
});

testForked('closing a template while it is being replaced leaves no process', async (kit) => {
  const log = kit.log();
  const warm = withStep(auto(kit), 'Math.random(); process.on("exit", () => (note(args[0], ""), spin(200)))', log.path);
  const ready = rejection(warm.ready());
  await until(() => log.lines().length > 0);
  await warm.close();
  assert.match((await ready).message, /has been closed/);
});

testForked("a preload's random value makes workers spawn", async (kit) => {
  const preload = write(kit.folder(), 'preload.cjs', 'globalThis.kept = Math.random()');
  const { launch, reason, results } = await inTwoWorkers(kit, auto(kit, { execArgv: ['-r', preload] }), 'return kept');
  assert.deepEqual([launch, new Set(results).size], ['spawn', 2]);
  assert.match(reason, /preload.*a random value.*preload\.cjs:1/);
});

const OPEN_FILES = {
  'a scratch file without a name': 'globalThis.file = fs.openSync(args[0], "wx+"); fs.unlinkSync(args[0])',
  'a log without a name': 'globalThis.file = fs.openSync(args[0], "a"); fs.unlinkSync(args[0])',
  'a file that opening empties': 'globalThis.file = fs.openSync(args[0], "w")',
  'a file to read and append to': 'globalThis.file = (await fs.promises.open(args[0], "a+"))',
  'a folder that an `exit` listener removes':
    'fs.mkdirSync(args[0], { recursive: true }); process.on("exit", () => fs.rmSync(args[0], { recursive: true, force: true }))',
};

for (const [name, step] of Object.entries(OPEN_FILES)) {
  testForked(`${name} is not inherited`, async (kit) => {
    const path = join(kit.folder(), 'path');
    const { launch, reason, cautions } = await auto(kit).eval(`const fs = require('fs'); ${step}`, path).ready();
    assert.deepEqual([launch, cautions.map(({ kind }) => kind)], ['precompiled', ['file']]);
    assert.ok(reason.includes(`(${path})`), reason);
  });
}

testForked(
  "a step's log is inherited, and a worker that starts after a rotation writes to the new file",
  async (kit) => {
    const folder = kit.folder();
    const warm = auto(kit, { cwd: folder }).eval(
      'globalThis.log = require("fs").openSync("log", "a"); process.chdir("/")',
    );
    const writeInNewWorker = (line) =>
      kit.rpc(warm, './jobs.js#exec').call('require("fs").writeSync(log, args[0])', line);
    await writeInNewWorker('first');
    renameSync(join(folder, 'log'), join(folder, 'log.1'));
    for (const line of ['second', 'third']) await writeInNewWorker(line);
    const contents = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
    assert.deepEqual([(await warm.ready()).launch, ...contents], ['fork', 'secondthird', 'first']);
  },
);

testForked('each worker has its own temporary folder, and all are gone at the end', async (kit) => {
  const root = kit.folder();
  const step = `const fs = require('fs');
    globalThis.folder = fs.mkdtempSync(args[0] + '/');
    process.on('exit', () => fs.rmSync(folder, { recursive: true }));`;
  const warm = auto(kit).eval(step, root);
  const [first, second] = range(2).map(() => kit.rpc(warm, './jobs.js#exec'));
  await Promise.all([first, second].map((pool) => pool.call('note(folder + "/own", "")')));
  await first.close();
  assert.deepEqual(await second.call('return require("fs").readdirSync(folder)'), ['own']);
  await second.close();
  assert.deepEqual(readdirSync(root), []);
});

testForked('an `exit` listener can rename a file that a step created', async (kit) => {
  const log = join(kit.folder(), 'log');
  const pool = kit.rpc(auto(kit).eval('require("fs").openSync(args[0], "a")', log), './jobs.js#exec');
  await pool.call('process.on("exit", () => require("fs").renameSync(args[0], args[0] + ".1"))', log);
  await pool.close();
  assert.deepEqual(readdirSync(join(log, '..')), ['log.1']);
});
