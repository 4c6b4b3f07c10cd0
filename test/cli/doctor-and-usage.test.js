import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { basename } from 'node:path';
import { ncpuSync } from 'warmfork';
import { testForked, testOnce } from '../helpers/harness.js';
import { createProject } from '../helpers/project.js';

const FILES = {
  'ids.js': 'let prefix; export const next = (length) => (prefix ??= crypto.randomUUID().slice(0, length.toFixed()));',
  'fine.js': 'console.log("noise"); export const table = new Array(2e6).fill(1.5);',
  'greedy.js': 'export const work = () => void (globalThis.kept = Buffer.alloc(200 * 2 ** 20, 1));',
  'clock.js': 'const seed = String(process.hrtime.bigint()); export const next = () => ({ same: 1, ids: [seed] });',
  'server.js': `import { createServer } from 'node:http'; createServer().listen(new URL('socket', import.meta.url).pathname);
    process.on('exit', () => process.getBuiltinModule('fs').rmSync('socket', { force: true }));`,
  'threaded.js': `import { Worker } from 'node:worker_threads';
    new Worker('setInterval(() => {}, 1e6)', { eval: true, execArgv: [], env: {} }).unref();`,
};

function commandIn(kit) {
  const project = createProject(kit, FILES, ['systeminformation']);
  const { bin, version } = JSON.parse(readFileSync(project.path('node_modules/warmfork/package.json'), 'utf8'));
  const under = (env, ...args) =>
    project.start([project.path('node_modules/warmfork', bin.warmfork), ...args], env).closed;
  return { warmfork: (...args) => under({}, ...args), under, version };
}

testForked('doctor reports the launcher, the costs under both, and the CPUs', async (kit) => {
  const { warmfork } = commandIn(kit);
  const { code, stdout } = await warmfork('doctor', './fine.js', '--json');
  const { launch, reason, cpus, eus, modules, fork, spawn } = JSON.parse(stdout);
  assert.deepEqual([code, launch, reason, { cpus, eus }, modules], [0, 'fork', undefined, ncpuSync(), ['./fine.js']]);
  for (const figure of [fork.startMs, fork.memoryMb, spawn.startMs, spawn.memoryMb]) assert.ok(figure > 0);
  assert.match(
    (await warmfork('doctor')).stdout,
    /Launcher +fork\nFork +a worker starts in [\d.]+ ms.* MB.*\nSpawn +a worker/,
  );
});

testForked("doctor describes the machine, and recommends a `max` from a worker's size after a job", async (kit) => {
  const { warmfork } = commandIn(kit);
  const { machine, recommended } = JSON.parse(
    (await warmfork('doctor', '--warm', './greedy.js#work', '--json')).stdout,
  );
  assert.equal(Math.round(machine.totalMemoryMb), Math.round(totalmem() / 2 ** 20));
  assert.ok(machine.availableMemoryMb <= machine.totalMemoryMb && machine.threads >= ncpuSync().eus);
  assert.ok(recommended.workerMb > 200);
  assert.equal(recommended.fitInMemory, Math.floor((0.8 * machine.availableMemoryMb) / recommended.workerMb));
  assert.equal(recommended.max, Math.max(1, Math.min(ncpuSync().cpus, recommended.fitInMemory)));
  assert.match((await warmfork('doctor')).stdout, /Machine .* cores.*\nMemory +\d+ of \d+ MB[^]*\nMax +\d+, /);
});

testForked(
  'doctor exits with 3 and the reason if workers would be spawned, and with 1 if none can start',
  async (kit) => {
    const { warmfork, under } = commandIn(kit);
    const [spawning, missing] = [
      await under({ NODE_OPTIONS: '--import ./threaded.js' }, 'doctor'),
      await warmfork('doctor', 'absent', '--json'),
    ];
    assert.deepEqual([spawning.code, spawning.stderr, missing.code], [3, '', 1]);
    assert.match(spawning.stdout, /Reason +.*preload.* left a thread.*\nFork +not possible\nSpawn +a worker/);
    assert.match(JSON.parse(missing.stdout).error, /Cannot find package 'absent'/);
  },
);

testForked('doctor runs a warm step with its arguments, and prints each caution once', async (kit) => {
  const { warmfork } = commandIn(kit);
  const warm = ['--warm', './ids.js#next', '--args', '[4]'];
  assert.deepEqual(JSON.parse((await warmfork('doctor', './ids.js', '--json')).stdout).cautions, []);
  const { cautions } = JSON.parse((await warmfork('doctor', ...warm, '--json')).stdout);
  assert.deepEqual(
    cautions.map(({ source, kind }) => [basename(source), kind]),
    [['ids.js', 'random']],
  );
  const { code, stdout } = await warmfork('doctor', ...warm);
  assert.deepEqual([code, stdout.match(/^(Caution|Warning).*/gm).length], [0, 1]);
  assert.match(stdout, /Caution +.*ids\.js left a random value/);
  assert.match(stdout, /Launcher +precompiled\n[^]*Precompiled +a worker starts/);
});

testForked('doctor examines a server, which is named without `./`', async (kit) => {
  const { code, stdout } = await commandIn(kit).warmfork('doctor', 'server.js', '--json');
  const { launch, reason, error, spawn } = JSON.parse(stdout);
  assert.deepEqual([code, launch, error, spawn?.startMs > 0], [0, 'precompiled', undefined, true]);
  assert.match(reason, /a server listening on/);
});

testForked('doctor finds a value that repeats only in forked workers', async (kit) => {
  const { code, stdout } = await commandIn(kit).warmfork('doctor', '--warm', 'clock.js#next');
  assert.deepEqual([code, stdout.match(/^Repeat.*/gm).length], [4, 1]);
  assert.match(stdout, /Repeat +In \.\/clock\.js#next, result\.ids\[0\] was '\d+' in two forked workers/);
});

testOnce(
  'help and the version exit with 0, wrong usage with 2, and serve says which packages it lacks',
  async (kit) => {
    const { warmfork, version } = commandIn(kit);
    const cases = [
      [['--help'], 0, /doctor.*serve/s],
      [['doctor', '--help'], 0, /--json/],
      [['serve', '-h'], 0, /--queue/],
      [['--version'], 0, new RegExp(`^${version}\n$`)],
      [[], 2, /Name a command/],
      [['docter'], 2, /no command "docter"/],
      [['doctor', '--jsno'], 2, /--jsno/],
      [['doctor', '--args', '[]'], 2, /--args needs --warm/],
      [['doctor', '--warm', './fine.js', '--args', '{'], 2, /--args takes a JSON array/],
      [['serve', './fine.js'], 2, /needs one target, --queue and --redis/],
      [['serve', './fine.js', '--queue', 'q', '--redis', 'redis://127.0.0.1:1'], 1, /npm install bullmq ioredis/],
    ];
    for (const [args, expected, pattern] of cases) {
      const { code, stdout, stderr } = await warmfork(...args);
      assert.equal(code, expected, args.join(' '));
      assert.match(expected === 0 ? stdout : stderr, pattern);
    }
  },
);
