import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { testBoth, testForked, testOnce } from '../helpers/harness.js';
import { childrenOf, until } from '../helpers/processes.js';
import { portableLibrary } from '../helpers/program.js';
import { bodyOf } from '../helpers/source.js';

const SHOW_TITLE = "console.log(JSON.stringify(await run(jobs(), './jobs.js#exec').call('return process.title')))";

testBoth(
  "the runtime's code cache is made once, and made again if it is damaged or the source changes",
  async (kit) => {
    const folder = kit.folder();
    const library = portableLibrary(folder);
    const dist = join(folder, 'dist');
    const caches = () => readdirSync(dist).filter((name) => name.startsWith('runtime') && name.includes('.cache'));
    const start = async (env) => {
      const { stdout, stderr } = await kit.program(SHOW_TITLE, { library, env: { ...process.env, ...env } }).closed;
      assert.equal(stderr, '');
      return { title: JSON.parse(stdout), inodes: caches().map((name) => statSync(join(dist, name)).ino) };
    };
    const enabled = { NODE_V8_COVERAGE: '' };
    assert.deepEqual((await start({ NODE_DISABLE_COMPILE_CACHE: '1' })).inodes, []);
    const first = await start(enabled);
    assert.equal(first.inodes.length, 1);
    assert.deepEqual(await start(enabled), first);

    const cache = join(dist, caches()[0]);
    truncateSync(cache, 1000);
    assert.equal((await start(enabled)).title, first.title);
    assert.ok(statSync(cache).size > 1000);

    const whole = readFileSync(cache);
    writeFileSync(cache, Buffer.from(whole).fill(0, 8192, 12_288));
    assert.equal((await start(enabled)).title, first.title);
    assert.ok(readFileSync(cache).subarray(8192, 12_288).some(Boolean));

    // Programs with other flags for V8 do not replace one another's cache.
    const withFlag = await start({ ...enabled, NODE_OPTIONS: '--max-old-space-size=500' });
    assert.equal(withFlag.inodes.length, 2);
    assert.deepEqual(await start(enabled), withFlag);

    // Of the same length, which is all that V8 would check.
    const bundle = join(dist, 'bundle', kit.launch === 'fork' ? 'runtime-forking.cjs' : 'runtime-core.cjs');
    writeFileSync(bundle, readFileSync(bundle, 'utf8').replace('`warmfork ${', '`WARMFORK ${'));
    assert.match((await start(enabled)).title, /^WARMFORK worker/);
  },
);

testForked("a cache from a program that had no pool is completed by the first pool's worker, once", async (kit) => {
  const folder = kit.folder();
  const options = { library: portableLibrary(folder), env: { ...process.env, NODE_V8_COVERAGE: '' } };
  const dist = join(folder, 'dist');
  const findCache = () => readdirSync(dist).find((name) => /^runtime-forking.*\.cache$/.test(name));
  const cacheAfter = async (source) => {
    assert.equal((await kit.program(source, options).closed).stderr, '');
    const { ino, size } = statSync(join(dist, findCache()));
    return { ino, size };
  };
  const withoutPool = 'globalThis.warm = jobs(); await warm.ready();';
  const { child, closed } = kit.program(`${withoutPool} setInterval(() => {}, 1e6)`, options);
  await until(findCache, "the spare's cache");
  child.kill();
  await closed;

  const early = await cacheAfter(withoutPool);
  assert.deepEqual(await cacheAfter(withoutPool), early);
  const complete = await cacheAfter(SHOW_TITLE);
  assert.ok(complete.size > early.size, `${early.size} bytes, then ${complete.size}`);
  assert.deepEqual([await cacheAfter(SHOW_TITLE), await cacheAfter(withoutPool)], [complete, complete]);
});

testOnce("the parent's code cache is made once, and never hides a change to the source", async (kit) => {
  const folder = kit.folder();
  const library = portableLibrary(folder);
  const dist = join(folder, 'dist');
  const source = `await run(jobs(), './jobs.js#pid').call(); try { run(1) } catch ({ message }) { console.log(message) }`;
  const start = async () => {
    const { stdout, stderr } = await kit.program(source, { library, env: { ...process.env, NODE_V8_COVERAGE: '' } })
      .closed;
    assert.equal(stderr, '');
    const caches = readdirSync(dist).filter((name) => name.startsWith('warmfork-core'));
    return { stdout, inodes: caches.map((name) => statSync(join(dist, name)).ino) };
  };
  const first = await start();
  assert.match(first.stdout, /^A target must be/);
  assert.equal(first.inodes.length, 1);
  assert.deepEqual(await start(), first);

  const core = join(dist, 'bundle', 'warmfork-core.cjs');
  writeFileSync(core, readFileSync(core, 'utf8').replace('A target must be', 'A TARGET must be'));
  assert.match((await start()).stdout, /^A TARGET must be/);
});

testOnce('importing warmfork starts no process and writes no file', async (kit) => {
  const folder = kit.folder();
  const library = portableLibrary(folder);
  const program = kit.program('console.log(1); setInterval(() => {}, 1e6)', { library });
  await program.report();
  assert.deepEqual(childrenOf(program.child.pid), []);
  assert.deepEqual(
    readdirSync(join(folder, 'dist')).filter((name) => name.includes('.cache')),
    [],
  );
});

testForked(
  'the cache is written even if the first worker changes its user',
  async (kit) => {
    const folder = kit.folder();
    const library = portableLibrary(folder);
    const source = `await run({ global: 'Number' }, { uid: 65534, gid: 65534, cwd: '/' }).call(1)`;
    await kit.program(source, { library, env: { ...process.env, NODE_V8_COVERAGE: '' } }).closed;
    assert.ok(readdirSync(join(folder, 'dist')).some((name) => /^runtime-forking.*\.cache$/.test(name)));
  },
  { skip: process.getuid?.() !== 0 && 'it needs root' },
);

testBoth('a package that is copied with its caches runs under its new path', async (kit) => {
  const [first, second] = [kit.folder(), kit.folder()];
  const library = portableLibrary(first);
  const source = bodyOf(async ({ jobs, run }) => {
    const inWorker = await run(jobs(), './jobs.js#exec').call('return new Error().stack');
    const inParent = await jobs()
      .run(1)
      .catch(({ stack }) => stack);
    console.log(JSON.stringify([inWorker, inParent]));
  });
  const env = { ...process.env, NODE_V8_COVERAGE: '' };
  await kit.program(source, { library, env }).closed;
  cpSync(first, second, { recursive: true });
  for (const stack of await kit.program(source, { library: library.replace(first, second), env }).report())
    assert.deepEqual([stack.includes(first), stack.includes(second)], [false, true], stack);
});
