import assert from 'node:assert/strict';
import { join } from 'node:path';
import { rpc } from 'warmfork';
import { FIXTURES, range, rejection, testBoth, testEveryWire, testOnce } from '../helpers/harness.js';
import { IS_WINDOWS, startedProcesses, until } from '../helpers/processes.js';

const open = (kit, options, templateOptions) => kit.rpc(kit.template(templateOptions), './jobs.js#exec', options);

testEveryWire('every call goes to the one worker at once, and events stay in order with replies', async (kit) => {
  const seen = [];
  const worker = open(kit, { onEvent: (number) => seen.push(`event ${number}`) });
  await worker.ready();
  const calls = range(300).map((number) =>
    worker.call('emit(args[0])', number).then(() => seen.push(`reply ${number}`)),
  );
  assert.deepEqual(
    worker.stats().workers.map(({ load }) => load),
    [300],
  );
  await Promise.all(calls);
  assert.deepEqual(
    seen,
    range(300).flatMap((number) => [`event ${number}`, `reply ${number}`]),
  );
});

testEveryWire('with `async` all calls run at once, and are answered as they finish', async (kit) => {
  const worker = open(kit, { async: true });
  const waiting = range(50).map(() => worker.call('await new Promise((go) => (globalThis.all ??= []).push(go))'));
  assert.equal(await worker.call('return all.length'), 50);
  await Promise.all([worker.call('all.forEach((go) => go())'), ...waiting]);
});

testEveryWire('an event that was flushed arrives even if the worker is killed at once', async (kit) => {
  const events = [];
  const worker = open(kit, { async: true, onEvent: (words) => events.push(words.length) });
  const error = await rejection(worker.call("emit('x'.repeat(3e6)); flush(); process.kill(process.pid, 'SIGKILL')"));
  assert.deepEqual([events, error.signal], [[3e6], IS_WINDOWS ? null : 'SIGKILL']);
});

testEveryWire(
  '`init` comes first, and `close` finishes the calls, awaits `done` and ends with `onDestroy`',
  async (kit) => {
    const log = kit.log();
    const env = { INIT: 'globalThis.path = args[0]; note(path, "init")', DONE: 'await sleep(10); note(path, "done")' };
    let atDestroy;
    const options = { init: './jobs.js#init', done: './jobs.js#done', onDestroy: () => (atDestroy = log.lines()) };
    const worker = kit.rpc(kit.template({ env }).sendArg(log.path), './jobs.js#exec', options);
    await Promise.all([worker.call('note(path, "call")'), worker.close()]);
    assert.deepEqual(await until(() => atDestroy), ['init', 'call', 'done']);
    assert.equal((await rejection(worker.call(''))).code, 'ERR_POOL_CLOSED');
  },
);

testEveryWire('once the worker is dead, waiting and later calls reject, and no other is started', async (kit) => {
  let destroyCount = 0;
  const warm = kit.template();
  const worker = kit.rpc(warm, './jobs.js#exec', { onDestroy: () => destroyCount++ });
  await warm.close();
  const calls = [worker.with({ retries: 1 }).call('await sleep(20); process.exit(3)'), worker.call('return 1')];
  const [running, waiting] = await Promise.all(calls.map(rejection));
  const later = await rejection(worker.call('return 1'));
  assert.deepEqual([running.code, running.exitCode], ['ERR_WORKER_EXITED', 3]);
  assert.doesNotMatch(running.message, /retries/);
  for (const { code, cause } of [waiting, later]) assert.deepEqual([code, cause.exitCode], ['ERR_WORKER_GONE', 3]);
  await until(() => destroyCount === 1);
  await worker.close();
  assert.deepEqual([destroyCount, startedProcesses()], [1, []]);
});

testBoth('a worker that dies idle is reported, and one that retires is gone too', async (kit) => {
  const [killed, retiring] = [open(kit), open(kit)];
  process.kill(await killed.call('return process.pid'), 'SIGKILL');
  await until(() => kit.errors.length === 1);
  await retiring.call('retire()');
  for (const worker of [killed, retiring]) assert.equal((await rejection(worker.call(''))).code, 'ERR_WORKER_GONE');
});

testEveryWire('a worker that cannot start rejects every call, and is tried once', async (kit) => {
  const log = kit.log();
  const env = { INIT: `note(${JSON.stringify(log.path)}, 'try'); throw new Error('no')` };
  const worker = open(kit, { init: './jobs.js#init' }, { env });
  const errors = [
    ...(await Promise.all([worker.call(''), worker.ready()].map(rejection))),
    await rejection(worker.call('')),
  ];
  assert.deepEqual(
    errors.map(({ code, cause }) => [code, cause.message]),
    range(3).map(() => ['ERR_WORKER_START', 'no']),
  );
  assert.deepEqual(log.lines(), ['try']);
});

testOnce('rpc makes its own template if given none, and refuses the options that size a pool', async () => {
  const worker = rpc(`${join(FIXTURES, 'jobs.js')}#echo`, { launch: 'spawn' });
  assert.equal(await worker.call(1), 1);
  await worker.close();
  for (const name of ['max', 'load', 'retries', 'maxJobs']) {
    assert.throws(() => rpc('w', { [name]: 1 }), { code: 'ERR_INVALID_OPTION', message: new RegExp(`no \`${name}\``) });
  }
});
