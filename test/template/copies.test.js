import assert from 'node:assert/strict';
import { template } from 'warmfork';
import { range, rejection, testEveryLauncher, testEveryWire, testForked, testOnce } from '../helpers/harness.js';
import { childrenOf, descriptorCount, isAlive, statOf, until, untilDead } from '../helpers/processes.js';

const ask = (kit, from, code) => kit.run(from, './jobs.js#exec').call(code);
const trail = (kit, from) => ask(kit, from, 'return globalThis.trail.join()');
const mark = (from, word) => from.eval('(globalThis.trail ??= []).push(args[0])', word);

testEveryWire('a copy takes steps without touching its source, and the source without touching it', async (kit) => {
  const source = mark(kit.template(), 'a');
  const [plain, longer] = [kit.fork(source), mark(kit.fork(source), 'b')];
  const deepest = mark(kit.fork(longer), 'c');
  mark(source, 'x');
  mark(longer, 'y');
  const trails = await Promise.all([source, plain, longer, deepest].map((from) => trail(kit, from)));
  assert.deepEqual(trails, ['a,x', 'a', 'a,b,y', 'a,b,c']);
});

testForked("a copy is forked from its source's process, so the source's steps run once", async (kit) => {
  const log = kit.log();
  const source = kit.template().warm('./jobs.js#note', log.path, 'source');
  const copy = kit.fork(source).warm('./jobs.js#note', log.path, 'copy');
  const third = kit.fork(copy).warm('./jobs.js#note', log.path, 'third');
  const [first, second, last] = await Promise.all([source, copy, third].map((one) => one.ready()));
  assert.equal(last.launch, 'fork');
  assert.deepEqual([statOf(second.pid).ppid, statOf(last.pid).ppid], [first.pid, second.pid]);
  assert.equal(await ask(kit, third, 'return process.ppid'), last.pid);
  assert.deepEqual(log.lines(), ['source', 'copy', 'third']);
});

testForked(
  'the workers of two copies have random numbers of their own, and can use every kind of thread',
  async (kit) => {
    const source = kit
      .template()
      .eval("globalThis.box = require('vm').createContext(); require('crypto').randomUUID()");
    const draw = `await require('fs/promises').stat('/'); await WebAssembly.compile(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0));
    return [Math.random(), require('vm').runInContext('Math.random()', box), require('crypto').randomUUID()]`;
    const copies = range(2).map(() => kit.fork(source).eval(''));
    const draws = await Promise.all([...copies, ...copies].map((from) => ask(kit, from, draw)));
    assert.equal(new Set(draws.flat()).size, 12);
  },
);

testEveryLauncher('a copy outlives its source, and is rebuilt from all the steps if it dies', async (kit) => {
  const source = mark(kit.template(), 'a');
  const { pid: sourcePid } = await source.ready();
  const copy = mark(kit.fork(source), 'b');
  await source.close();
  const { pid } = await copy.ready();
  await untilDead(sourcePid);
  assert.equal(await trail(kit, copy), 'a,b');
  process.kill(pid, 'SIGKILL');
  await until(async () => (await copy.ready().catch(() => ({ pid }))).pid !== pid);
  assert.equal(await trail(kit, copy), 'a,b');
});

testEveryLauncher(
  "a copy's failed step leaves the source alone, and a source's failed step fails the copy",
  async (kit) => {
    const source = mark(kit.template(), 'a');
    const broken = kit.fork(source).eval('throw new Error("mine")');
    const ofBroken = mark(kit.fork(broken), 'c');
    for (const from of [broken, ofBroken]) assert.match((await rejection(from.ready())).message, /step 2, eval.*mine/);
    assert.equal(await trail(kit, source), 'a');
  },
);

testForked('a copy of a template that is unfit to fork is precompiled, and names the step', async (kit) => {
  const source = kit
    .template({ launch: 'auto' })
    .eval("new (require('worker_threads').Worker)('setInterval(() => {}, 1e3)', { eval: true })");
  const copy = mark(kit.fork(source), 'b');
  const { launch, reason } = await copy.ready();
  assert.equal(launch, 'precompiled');
  assert.match(reason, /step 1, eval/);
  assert.equal(await trail(kit, copy), 'b');
});

testForked('copies that differ only in their arguments share one process', async (kit) => {
  const source = kit
    .template()
    .eval('globalThis.keep = (...args) => globalThis.kept = args; globalThis.get = () => kept');
  const { pid } = await source.sendArg('all').ready();
  const pools = range(3).map((id) =>
    kit.run(kit.fork(source).sendArg(id), { global: 'get' }, { init: { global: 'keep' } }),
  );
  assert.deepEqual(await Promise.all(pools.map((pool) => pool.call())), [
    ['all', 0],
    ['all', 1],
    ['all', 2],
  ]);
  for (const pool of pools) assert.ok(childrenOf(pid).includes(pool.stats().workers[0].pid));
});

testEveryLauncher(
  'a step or an argument that is added later reaches no pool, not even its later workers',
  async (kit) => {
    const warm = mark(kit.template(), 'a').sendArg(1).eval('globalThis.keep = (...args) => trail.push(...args)');
    const pool = kit.run(warm, './jobs.js#exec', { maxJobs: 1, init: { global: 'keep' } });
    mark(warm, 'b').sendArg(2);
    for (const _ of range(3)) assert.equal(await pool.call('return trail.join()'), 'a,1');
  },
);

testEveryLauncher('a copy that is closed before its source has run its steps leaves nothing', async (kit) => {
  const source = kit.template().eval('await new Promise((resolve) => setTimeout(resolve, 200))');
  await source.fork().eval('').close();
  assert.ok(isAlive((await source.ready()).pid));
});

testEveryWire('a description builds the same template in another process', async (kit) => {
  const large = Buffer.alloc(100_000, 7);
  const warm = kit
    .template({ env: { FLAVOUR: 'plum' } })
    .require('./jobs.js')
    .eval('globalThis.keep = (...sent) => globalThis.kept = [...args, ...sent]', new Map([[1n, -0]]))
    .sendArg('small')
    .sendArg(large);
  const program = kit.program(`
    const pool = run(template.from(${JSON.stringify(warm.describe())}), './jobs.js#exec', { init: { global: 'keep' } });
    const report = 'return [require("util").inspect(kept[0]), kept[1], kept[2].length, process.env.FLAVOUR]';
    console.log(JSON.stringify([...(await pool.call(report)), (await pool.ready()).launch]));
  `);
  assert.deepEqual(await program.report(), ['Map(1) { 1n => -0 }', 'small', 100_000, 'plum', kit.launch]);
});

testOnce('a description holds no inherited environment, and a wrong one is refused', (kit) => {
  const description = kit.template().require('./jobs.js').describe();
  assert.equal(description.options.env, undefined);
  const refuses = (given, message) =>
    assert.throws(() => template.from(given), { code: 'ERR_INVALID_OPTION', message });
  refuses('{}', /takes what describe\(\) gave/);
  refuses({ ...description, warmfork: 2 }, /format 2/);
  refuses({ ...description, parts: [description.parts[0].slice(0, 20)] }, /damaged/);
  assert.throws(() => kit.template().sendHandle(1).describe(), /with handles cannot be described/);
});

testForked('a template that is forked from a forked template has no more descriptors than that one', async (kit) => {
  const counts = [];
  let warm = kit.template();
  for (let generation = 0; generation < 4; generation++) {
    warm = kit.fork(warm).eval('');
    const pool = kit.run(warm, './jobs.js#pid');
    counts.push(descriptorCount(await pool.call()));
    await pool.close();
  }
  assert.deepEqual(counts, Array(4).fill(counts[0]));
});
