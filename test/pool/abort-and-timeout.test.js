import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { range, rejection, testEveryLauncher, testEveryWire } from '../helpers/harness.js';
import { isAlive, until, untilDead } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

const UNTIL_ABORTED = 'await require("events").once(jobSignal(), "abort");';

/** A pool whose `events` are what its jobs have emitted. */
function watched(kit, options, templateOptions) {
  const events = [];
  return Object.assign(kit.pool('exec', { onEvent: (event) => events.push(event), ...options }, templateOptions), {
    events,
  });
}

testEveryWire('a job whose signal has already fired is refused, and starts no worker', async (kit) => {
  const pool = kit.pool('echo');
  const error = await rejection(pool.with({ signal: AbortSignal.abort('why') }).call());
  assert.deepEqual([error.name, error.code, error.cause, pool.stats().workers], ['AbortError', 'ABORT_ERR', 'why', []]);
});

testEveryWire('an aborted job that has not started never runs, be it queued or already sent', async (kit) => {
  const [log, gate] = [kit.log(), join(kit.folder(), 'gate')];
  const controller = new AbortController();
  const pool = watched(kit, { max: 1, load: 3 });
  const running = pool.call('emit(); blockUntil(args[0]); return process.pid', gate);
  const aborted = range(4).map(() =>
    rejection(pool.with({ signal: controller.signal, graceMs: 50 }).call('note(args[0], "ran")', log.path)),
  );
  await until(() => pool.events.length > 0);
  controller.abort();
  assert.deepEqual(new Set((await Promise.all(aborted)).map(({ code }) => code)), new Set(['ABORT_ERR']));
  assert.deepEqual([pool.stats().queued, getEventListeners(controller.signal, 'abort')], [0, []]);
  writeFileSync(gate, '');
  await running;
  await pool.close();
  assert.deepEqual([log.lines(), kit.errors], [[], []]);
});

for (const async of [false, true]) {
  testEveryWire(
    `a running job rejects at once and sees its signal, and its worker lives on (async: ${async})`,
    async (kit) => {
      const controller = new AbortController();
      const pool = watched(kit, { max: 1, async, graceMs: 60_000 });
      const code = `emit('began'); await null; ${UNTIL_ABORTED} emit(jobSignal().reason.code)`;
      const pid = await pool.call('return process.pid');
      const aborted = rejection(pool.with({ signal: controller.signal }).call(code));
      await until(() => pool.events.length > 0);
      controller.abort(new Error('why'));
      assert.equal((await aborted).cause.message, 'why');
      assert.equal((await rejection(pool.with({ timeoutMs: 200 }).call(code))).code, 'ERR_JOB_TIMEOUT');
      assert.deepEqual(await pool.call('return [process.pid, jobSignal().aborted]'), [pid, false]);
      assert.deepEqual(pool.events, ['began', 'ABORT_ERR', 'began', 'ERR_JOB_TIMEOUT']);
    },
  );
}

testEveryWire('with `async`, each job has its own signal', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const controllers = range(2).map(() => new AbortController());
  const pool = watched(kit, { max: 1, async: true });
  const code = 'emit("began"); await waitUntil(args[0]); emit(jobSignal().aborted)';
  const calls = Promise.allSettled(
    controllers.map(({ signal }) =>
      pool.with({ signal }).call(`jobSignal().onabort = () => emit("seen"); ${code}`, gate),
    ),
  );
  await until(() => pool.events.length === 2);
  controllers[0].abort();
  await until(() => pool.events.length === 3);
  writeFileSync(gate, '');
  assert.deepEqual(
    (await calls).map(({ status }) => status),
    ['rejected', 'fulfilled'],
  );
  await pool.close();
  assert.deepEqual(pool.events.slice(3).toSorted(), [false, true]);
});

testEveryWire('a job that was given up holds its slot, and its worker takes no new job until it stops', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const pool = kit.pool('exec', { max: 1, load: 5, graceMs: 60_000 });
  await assert.rejects(pool.with({ timeoutMs: 200 }).call('blockUntil(args[0])', gate), {
    code: 'ERR_JOB_TIMEOUT',
    message: /200 ms/,
  });
  const next = pool.call('return workerId()');
  assert.deepEqual([pool.stats().workers[0].load, pool.stats().queued], [1, 1]);
  writeFileSync(gate, '');
  assert.equal(await next, 1);
});

testEveryWire(
  'a job behind a stuck one moves to another worker without waiting out the grace, and runs once',
  async (kit) => {
    const [log, gate] = [kit.log(), join(kit.folder(), 'gate')];
    const pool = kit.pool('exec', { max: 2, graceMs: Infinity });
    const stuck = rejection(pool.with({ timeoutMs: 200 }).call('blockUntil(args[0])', gate));
    assert.equal(await pool.call('note(args[0], "ran"); return workerId()', log.path), 2);
    assert.equal((await stuck).code, 'ERR_JOB_TIMEOUT');
    writeFileSync(gate, '');
    await pool.close();
    assert.deepEqual(log.lines(), ['ran']);
  },
);

testEveryWire('a worker that spins, ignores signals or is frozen is killed after `graceMs`', async (kit) => {
  const pool = kit.pool('exec', { max: 1 }).with({ timeoutMs: 200 }).with({ graceMs: 20 });
  for (const code of [
    'spin()',
    'process.on("SIGTERM", () => {}); await sleep(1e6)',
    'process.kill(process.pid, "SIGSTOP")',
  ]) {
    const pid = await pool.with({ timeoutMs: Infinity }).call('return process.pid');
    await assert.rejects(pool.call(code), { code: 'ERR_JOB_TIMEOUT' });
    await untilDead(pid);
  }
  assert.deepEqual(kit.errors, []);
});

testEveryWire('with `async`, a stuck worker is killed only once its other jobs have ended', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const pool = kit.pool('exec', { max: 1, async: true, graceMs: 0 });
  const other = pool.call('await waitUntil(args[0]); await sleep(50); return process.pid', gate);
  await assert.rejects(pool.with({ timeoutMs: 200 }).call('await new Promise(() => {})'), { code: 'ERR_JOB_TIMEOUT' });
  writeFileSync(gate, '');
  await untilDead(await other);
});

testEveryWire('with `async`, jobs that a spinning one would block for ever are not left hanging', async (kit) => {
  const pool = kit.pool('exec', { max: 1, async: true, graceMs: 0 });
  const calls = [pool.call('await sleep(1e6)'), pool.with({ timeoutMs: 200 }).call('spin()')];
  const [blocked, spinning] = await Promise.all(calls.map(rejection));
  assert.deepEqual([blocked.code, spinning.code], ['ERR_WORKER_EXITED', 'ERR_JOB_TIMEOUT']);
  assert.match(blocked.message, /another of its jobs/);
});

testEveryWire('time counts only while a job runs', async (kit) => {
  const pool = kit.pool('block', { max: 1, load: 20, timeoutMs: 1000 });
  const outcomes = await Promise.allSettled(range(15).map(() => pool.call(100)));
  assert.deepEqual(
    outcomes.filter(({ reason }) => reason),
    [],
  );
});

testEveryWire('a job that finished in time is not timed out because the parent was busy', async (kit) => {
  const log = kit.log();
  const pool = kit.pool('exec', { timeoutMs: 50 });
  await pool.ready();
  const result = pool.call('setImmediate(note, args[0], "answered"); return 1', log.path);
  for (const end = Date.now() + 100; Date.now() < end || log.lines().length === 0;);
  assert.equal(await result, 1);
});

testEveryWire(
  '`close` ends after `graceMs` though a worker ignores SIGTERM and its `done` never returns',
  async (kit) => {
    const env = { ...process.env, DONE: 'await new Promise(() => {})' };
    const pool = kit.pool('exec', { graceMs: 50, done: './jobs.js#done' }, { env });
    const pid = await pool.call('process.on("SIGTERM", () => {}); return process.pid');
    await pool.close();
    assert.equal(isAlive(pid), false);
  },
);

testEveryWire('`close` does not wait for jobs that were aborted meanwhile', async (kit) => {
  const controller = new AbortController();
  const pool = kit.run(kit.template().eval('await new Promise(() => {})'), './jobs.js#echo');
  const aborted = rejection(pool.with({ signal: controller.signal }).call());
  const closed = pool.close();
  controller.abort();
  await closed;
  assert.equal((await aborted).code, 'ABORT_ERR');
});

testEveryLauncher('an abort overtakes large arguments that are still on their way', async (kit) => {
  const [log, gate] = [kit.log(), join(kit.folder(), 'gate')];
  const controller = new AbortController();
  controller.signal.addEventListener('abort', (event) => event.stopImmediatePropagation());
  const pool = watched(kit, { max: 1, load: 4 });
  const running = pool.call('emit(); blockUntil(args[0])', gate);
  await until(() => pool.events.length > 0);
  const abortable = (size) =>
    rejection(pool.with({ signal: controller.signal }).call('note(args[0], "ran")', log.path, Buffer.alloc(size)));
  const calls = [running, abortable(0), abortable(5e6), pool.call('return args[0].length', Buffer.alloc(5e6))];
  controller.abort();
  writeFileSync(gate, '');
  assert.equal((await Promise.all(calls)).at(-1), 5e6);
  assert.deepEqual(log.lines(), []);
});

testEveryWire('a job that times out while it emits without pause is ended, and the one behind it runs', async (kit) => {
  const pool = kit.pool('exec', { max: 1, graceMs: 50, onEvent() {} });
  const flood =
    'const errors = Array.from({ length: 300 }, () => new Error()); for (const e of errors) delete e.stack; for (;;) emit(errors)';
  const [error, next] = await Promise.all([
    rejection(pool.with({ timeoutMs: 200 }).call(flood)),
    pool.call('return 1'),
  ]);
  assert.deepEqual([error.code, next], ['ERR_JOB_TIMEOUT', 1]);
});

testEveryLauncher(
  'the jobs of an unreferenced pool do not keep the program alive, and reject when it ends',
  async (kit) => {
    const program = kit.program(
      bodyOf(async ({ jobs, run }) => {
        const pool = run(jobs(), './jobs.js#exec', { max: 1, load: 1, graceMs: 0 });
        pool.unref();
        pool.ref();
        console.log(await pool.call('await sleep(20); return "kept"'));
        for (const _ of [1, 2]) pool.call('spin()').catch(({ code }) => console.log(code));
        pool.unref();
      }),
    );
    assert.deepEqual(await program.closed, {
      code: 0,
      signal: null,
      stdout: 'kept\nABORT_ERR\nABORT_ERR\n',
      stderr: '',
    });
  },
);

testEveryLauncher(
  'with `async`, jobs behind a long synchronous one neither kill it by an abort nor time out',
  async (kit) => {
    const pool = kit.pool('exec', { async: true, max: 1, load: 3, graceMs: 0 });
    const log = kit.log();
    // Longer than a worker with running jobs is allowed to be silent.
    const long = pool.call('note(args[0], "long"); block(2500); return "whole"', log.path);
    await until(() => log.lines().length > 0);
    const controller = new AbortController();
    const aborted = rejection(pool.with({ signal: controller.signal }).call('note(args[0], "aborted")', log.path));
    const timed = pool.with({ timeoutMs: 400 }).call('return "in time"');
    controller.abort();
    assert.deepEqual([(await aborted).code, await long, await timed], ['ABORT_ERR', 'whole', 'in time']);
    assert.deepEqual(log.lines(), ['long']);
  },
);

testEveryWire('a busy parent does not make a job with a large argument or result time out', async (kit) => {
  const pool = kit.pool('exec', { max: 1, idle: 1 });
  await pool.call('');
  const timed = pool.with({ timeoutMs: 800 });
  const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
  const sent = timed.call('return args[0].length', Buffer.alloc(9e6));
  block();
  assert.equal(await sent, 9e6);
  assert.equal((await timed.with({ onEvent: block }).call('emit(); return Buffer.alloc(9e6)')).length, 9e6);
});
