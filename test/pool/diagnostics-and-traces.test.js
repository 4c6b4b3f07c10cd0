import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { trace } from 'warmfork';
import { range, rejection, testBoth, testOnce } from '../helpers/harness.js';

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
