import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { trace } from 'warmfork';
import { range, rejection, testBoth, testEveryWire, testOnce, testRemote } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { libraryWithoutAddon } from '../helpers/program.js';

testEveryWire("the pool's events follow each worker from its start to its exit", async (kit) => {
  const pool = kit.pool('exec', { max: 1 });
  const events = [];
  for (const name of ['start', 'retire', 'exit']) pool.on(name, (worker) => events.push([name, worker]));
  const first = { id: 1, pid: await pool.call('retire(); retire(); return process.pid') };
  await until(() => events.length === 4);
  const second = { id: 2, pid: (await rejection(pool.call("process.kill(process.pid, 'SIGKILL')"))).pid };
  await pool.close();
  assert.deepEqual(
    events.toSorted(([, a], [, b]) => a.id - b.id),
    [
      ['start', first],
      ['retire', first],
      ['exit', { ...first, exitCode: 0, signal: null, reason: 'exit' }],
      ['start', second],
      ['exit', { ...second, exitCode: null, signal: 'SIGKILL', reason: 'signal' }],
    ],
  );
});

testBoth('an `error` listener takes the place of the warning, and listeners come and go', async (kit) => {
  const pool = kit.pool('exec', { onError: undefined });
  const unwanted = () => assert.fail('it was removed');
  assert.equal(pool.on('error', unwanted).off('error', unwanted), pool);
  await pool.call('setImmediate(() => process.exit(4))');
  assert.equal(
    (await Promise.all([once(pool, 'error'), until(() => pool.stats().workers.length === 0)]))[0][0].exitCode,
    4,
  );
  assert.deepEqual(kit.warnings, []);
  assert.throws(() => pool.on('exited', unwanted), /no event 'exited'. It has: start/);
});

function collectOutput(pool) {
  const output = {};
  for (const name of ['stdout', 'stderr']) {
    pool.on(name, ({ id, chunk }) => (output[`${name} ${id}`] = (output[`${name} ${id}`] ?? '') + chunk));
  }
  return output;
}

testEveryWire("with `stdio: 'pipe'` all output comes with its worker's id, before that worker's exit", async (kit) => {
  // The template has opened its own streams, which a forked worker inherits.
  const warm = kit.template({ stdio: 'pipe' }).eval("process.stdout.write(''); process.stderr.write('')");
  const pool = kit.run(kit.fork(warm).eval(''), './jobs.js#exec', { idle: 2, max: 2 });
  const output = collectOutput(pool);
  await pool.broadcast(`console.log('log', workerId()); console.error('error');
    require('child_process').execSync('echo child', { stdio: 'inherit' })`);
  const exited = once(pool, 'exit').then(() => output['stderr 1']);
  await rejection(pool.with({ worker: 1 }).call("console.error('last words'); process.kill(process.pid, 'SIGKILL')"));
  assert.equal(await exited, 'error\nlast words\n');
  await pool.with({ worker: 2 }).call("process.stdout.write('x'.repeat(2e6))");
  await pool.close();
  assert.equal(output['stdout 1'], 'log 1\nchild\n');
  assert.ok(output['stdout 2'] === `log 2\nchild\n${'x'.repeat(2e6)}`);
});

testBoth("piped output stays off the parent's own, except the template's, also without the addon", async (kit) => {
  const source = `
    const pool = run(jobs({ stdio: 'pipe' }).eval('console.log("step")'), './jobs.js#exec');
    let heard = '';
    await pool.on('stdout', ({ chunk }) => (heard += chunk)).call('console.log("job"); console.error("unheard")');
    await pool.close();
    console.log(JSON.stringify(heard.replace('step\\n', '')));`;
  for (const options of [{}, { launch: 'auto', library: libraryWithoutAddon(kit.folder()) }]) {
    const { stdout, stderr } = await kit.program(source, options).closed;
    assert.deepEqual([stdout, stderr], ['step\n"job\\n"\n', '']);
  }
});

testBoth('`ps` tells the template from its workers', async (kit) => {
  const warm = kit.template();
  const titleOf = (pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0')[0];
  assert.equal(titleOf(await kit.run(warm, './jobs.js#pid').call()), 'warmfork worker 1 ./jobs.js#pid');
  assert.equal(titleOf((await warm.ready()).pid), 'warmfork template');
});

testBoth("jobs and workers are published on diagnostics_channel, jobs in their caller's context", async (kit) => {
  const storage = new AsyncLocalStorage();
  const seen = [];
  const listener = (message, name) =>
    seen.push({ name: name.slice('warmfork:'.length), caller: storage.getStore(), ...message });
  for (const name of ['job:queue', 'job:start', 'job:end', 'worker:start', 'worker:retire', 'worker:exit']) {
    subscribe(`warmfork:${name}`, listener);
    kit.after(() => unsubscribe(`warmfork:${name}`, listener));
  }
  const pool = kit.pool('exec', { max: 1, maxJobs: 2 });
  const controller = new AbortController();
  const aborted = rejection(storage.run('a', () => pool.with({ signal: controller.signal }).call('')));
  controller.abort();
  await storage.run('b', () => pool.api.echo(1));
  const thrown = await rejection(storage.run('c', () => pool.call('spin(20); throw new RangeError()')));
  await pool.close();

  const of = (caller) => seen.filter((message) => message.caller === caller);
  const brief = ({ name, workerId, status, target }) => [name, workerId, status ?? target];
  assert.deepEqual(of('a').map(brief), [
    ['job:queue', undefined, './jobs.js#exec'],
    ['job:end', undefined, 'rejected'],
  ]);
  assert.deepEqual(of('b').map(brief), [
    ['job:queue', undefined, './jobs.js#echo'],
    ['job:start', 1, './jobs.js#echo'],
    ['job:end', 1, 'fulfilled'],
  ]);
  assert.deepEqual([of('a')[1].error, of('c')[2].error], [await aborted, thrown]);
  assert.ok(of('c')[2].runMs >= 19);
  const ofFirstWorker = of(undefined).filter(({ workerId }) => workerId === 1);
  assert.deepEqual(
    ofFirstWorker.map(({ name, reason }) => reason ?? name),
    ['worker:start', 'worker:retire', 'exit'],
  );
  assert.deepEqual([...new Set(seen.map(({ poolId }) => poolId))], [pool.id]);
  assert.equal(new Set(seen.flatMap(({ jobId }) => jobId ?? [])).size, 3);
});

testBoth('a trace has a lane for each worker, whose slices never overlap', async (kit) => {
  const path = join(kit.folder(), 'trace.json');
  const recording = trace(path);
  kit.after(recording.close);
  const [ordered, overlapping] = [kit.pool('exec', { idle: 2, max: 2 }), kit.pool('exec', { max: 1, async: true })];
  await ordered.ready();
  await Promise.all(range(500).map(() => ordered.call('')));
  await rejection(ordered.with({ retries: 1 }).call('process.exit()'));
  await Promise.all(range(2).map(() => overlapping.call('await sleep(50)')));
  recording.close();

  const events = JSON.parse(readFileSync(path, 'utf8'));
  const lanes = events.filter(({ name }) => name === 'thread_name');
  const namesIn = ({ id }) =>
    lanes
      .filter(({ pid }) => pid === id)
      .map(({ args }) => args.name)
      .toSorted();
  assert.deepEqual(
    [namesIn(ordered).slice(0, 2), namesIn(overlapping)],
    [
      ['worker 1', 'worker 2'],
      ['worker 1', 'worker 1 (2)'],
    ],
  );
  const slices = events.filter(({ ph }) => ph === 'X');
  assert.equal(slices.length, 504);
  assert.deepEqual(
    slices.slice(500, 502).map(({ args }) => args.code ?? args.status),
    ['retried', 'ERR_WORKER_EXITED'],
  );
  for (const { tid } of lanes) {
    const inLane = slices.filter((slice) => slice.tid === tid);
    assert.ok(inLane.slice(1).every(({ ts }, before) => ts >= inLane[before].ts + inLane[before].dur));
  }
});

testOnce("a trace is completed by the program's exit", async (kit) => {
  const path = join(kit.folder(), 'trace.json');
  await kit.program(`trace(${JSON.stringify(path)});
    await run(jobs(), './jobs.js#exec', { onEvent: () => process.exit() }).call('emit(); spin()');`).closed;
  assert.equal(JSON.parse(readFileSync(path, 'utf8')).at(-1).args.status, 'unfinished');
});

testBoth('`resize` is emitted once the new capacity holds', async (kit) => {
  const pool = kit.pool('echo', { max: 1, load: 2 });
  const capacity = new Promise((resolve) => pool.once('resize', () => resolve(pool.capacity)));
  pool.resize({ max: 3 });
  assert.equal(await capacity, 6);
});

testBoth("stats gives each worker's private and shared memory on request", async (kit) => {
  const warm = kit.template().require('./jobs.js').eval('globalThis.table = Buffer.alloc(128 * 2 ** 20, 1)');
  const pool = kit.run(warm, './jobs.js#exec', { max: 1 });
  await pool.ready();
  const memory = () => pool.stats({ memory: true }).workers[0].memory;
  assert.equal('memory' in pool.stats().workers[0], false);
  assert.deepEqual([memory().sharedMb > 128, memory().privateMb > 128], [kit.launch === 'fork', kit.launch !== 'fork']);
  await pool.call('table.fill(2)');
  assert.ok(memory().privateMb > 128 && memory().sharedMb < 128);
});

testRemote("stats does not take a remote worker's pid for a process of this machine", async (kit) => {
  const pool = kit.pool('echo');
  await pool.ready();
  assert.equal(pool.stats({ memory: true }).workers[0].memory, undefined);
});

testBoth("`isFromWorker` tells a WarmforkError that a job threw from the pool's own", async (kit) => {
  const pool = kit.pool('exec');
  const thrown = await rejection(pool.call('emit(() => {})'));
  const own = await rejection(pool.call(() => {}));
  assert.deepEqual(
    [thrown.code, thrown.isFromWorker, own.code, own.isFromWorker],
    ['ERR_SERIALIZE', true, 'ERR_SERIALIZE', false],
  );
});
