import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { QUIET, range, rejection, testEveryLauncher, testEveryWire } from '../helpers/harness.js';
import { statOf, until, untilDead } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

const DIE = 'process.kill(process.pid, "SIGKILL");';

testEveryWire("a job that was sent but not started survives its worker's crash, and keeps its place", async (kit) => {
  const log = kit.log();
  const pool = kit.pool('exec', { max: 1, load: 3 });
  const victim = rejection(pool.call('note(args[0], "victim"); spin()', log.path));
  const others = range(5).map((number) => pool.call('note(...args); return args[1]', log.path, number));
  await until(() => log.lines().length > 0);
  const [{ pid }] = pool.stats().workers;
  process.kill(pid, 'SIGKILL');
  const error = await victim;
  assert.deepEqual(
    [error.code, error.pid, error.signal, error.reason],
    ['ERR_WORKER_EXITED', pid, 'SIGKILL', 'signal'],
  );
  assert.match(
    error.message,
    /^Worker 1 \(pid \d+\) was killed by SIGKILL while running \.\/jobs\.js#exec\..*`retries`/,
  );
  assert.deepEqual([await Promise.all(others), log.lines()], [range(5), ['victim', ...range(5).map(String)]]);
});

testEveryWire(
  'results that a worker produced before it died are delivered, even if a write to it fails first',
  async (kit) => {
    const log = kit.log();
    const pool = kit.pool('exec', { max: 1, load: 10 });
    await pool.ready();
    const [{ pid }] = pool.stats().workers;
    const calls = [
      pool.call('return 1'),
      pool.call('return 2'),
      rejection(pool.call(`note(args[0], 'ran'); ${DIE}`, log.path)),
    ];
    await new Promise(process.nextTick);
    // The parent reads nothing until the worker is dead.
    while (!['Z', undefined].includes(statOf(pid)?.state));
    const [one, two, error, three] = await Promise.all([...calls, pool.call('return 3', Buffer.alloc(1e6))]);
    assert.deepEqual([one, two, error.code, three, log.lines()], [1, 2, 'ERR_WORKER_EXITED', 3, ['ran']]);
  },
);

testEveryWire(
  'a worker that is killed halfway through a large message fails only a job that it had started',
  async (kit) => {
    const log = kit.log();
    const pool = kit.pool('exec', { max: 1 });
    const killWhen = (isTime) => {
      const [{ pid }] = pool.stats().workers;
      while (!isTime(pid));
      process.kill(pid, 'SIGKILL');
    };
    await pool.ready();
    const receiving = pool.call('return args[0].length', Buffer.alloc(2e7));
    killWhen(() => true);
    assert.equal(await receiving, 2e7);
    const sending = pool.call('note(args[0], "ran"); return Buffer.alloc(2e7)', log.path);
    killWhen((pid) => log.lines().length > 0 && statOf(pid).state === 'S');
    assert.equal((await rejection(sending)).code, 'ERR_WORKER_EXITED');
  },
);

testEveryWire('with `async`, a crash fails every job that was running there', async (kit) => {
  let begun = 0;
  const pool = kit.pool('exec', { max: 1, load: 3, async: true, onEvent: () => begun++ });
  const errors = range(3).map(() => rejection(pool.call('emit(); await sleep(1e6)')));
  const queued = pool.call('return "queued"');
  await until(() => begun === 3);
  process.kill(pool.stats().workers[0].pid, 'SIGKILL');
  assert.deepEqual(
    [(await Promise.all(errors)).map(({ signal }) => signal), await queued],
    [range(3).map(() => 'SIGKILL'), 'queued'],
  );
});

testEveryWire(
  'calls made just after every idle worker was killed succeed, and the pool returns to `idle`',
  async (kit) => {
    const pool = kit.pool('echo', { idle: 3, max: 3, start: '1h' });
    await pool.ready();
    const killed = pool.stats().workers.map(({ pid }) => pid);
    for (const pid of killed) process.kill(pid, 'SIGKILL');
    assert.deepEqual(await Promise.all(range(4).map((number) => pool.call(number))), range(4));
    await until(
      () => pool.stats().workers.filter(({ pid, state }) => state === 'ready' && !killed.includes(pid)).length === 3,
    );
  },
);

testEveryLauncher('a job that exhausts the heap is told so, and the pool goes on', async (kit) => {
  const pool = kit.pool('exec', {}, { ...QUIET, execArgv: ['--max-old-space-size=64'] });
  const error = await rejection(pool.call('for (const kept = []; ; ) kept.push({ at: [kept.length] })'));
  assert.deepEqual([error.code, error.reason], ['ERR_WORKER_EXITED', 'oom']);
  assert.match(error.message, /ran out of memory/);
  assert.equal((await rejection(pool.call('process.abort()'))).reason, 'signal');
  assert.equal(await pool.call('return 1'), 1);
});

testEveryWire('process.exit(0) rejects the job that calls it, and from a timer fails none', async (kit) => {
  const pool = kit.pool('exec', { max: 1 });
  assert.deepEqual(
    { ...(await rejection(pool.call('process.exit(0)'))), pid: 0 },
    { code: 'ERR_WORKER_EXITED', pid: 0, exitCode: 0, signal: null, reason: 'exit' },
  );
  for (let round = 0; round < 6; round++)
    assert.equal(await pool.call('setTimeout(process.exit, args[0] % 3, 0); return args[0]', round), round);
});

testEveryWire('a call from the rejection handler of a crashed job runs on a live worker', async (kit) => {
  const pool = kit.pool('exec', { max: 1 });
  const [dead, alive] = await pool.call(DIE).catch(async ({ pid }) => [pid, await pool.call('return process.pid')]);
  assert.notEqual(dead, alive);
});

testEveryWire('a job that always crashes runs 1 + `retries` times, and the others once each', async (kit) => {
  const log = kit.log();
  const pool = kit.pool('exec', { max: 2, retries: 2 });
  const calls = range(51).map((number) => pool.call(`note(...args); ${number === 20 ? DIE : ''}`, log.path, number));
  const rejected = (await Promise.allSettled(calls)).flatMap(({ reason }, number) =>
    reason ? [[number, reason.code]] : [],
  );
  assert.deepEqual(rejected, [[20, 'ERR_WORKER_EXITED']]);
  assert.deepEqual(
    log
      .lines()
      .map(Number)
      .toSorted((a, b) => a - b),
    [...range(21), 20, 20, ...range(51).slice(21)],
  );
  assert.deepEqual(kit.errors, []);
});

testEveryWire('a retry can succeed, and an error, a timeout or an abort is not retried', async (kit) => {
  const log = kit.log();
  const controller = new AbortController();
  const pool = kit.pool('exec', { graceMs: 0, onEvent: () => controller.abort() }).with({ retries: 3 });
  const isFirst = 'require("fs").readFileSync(args[0]).length === 6';
  assert.equal(
    await pool.call(`note(args[0], 'flaky'); if (${isFirst}) ${DIE} return args[1]`, log.path, 'kept'),
    'kept',
  );
  await assert.rejects(pool.call('note(args[0], "error"); throw new Error("own")', log.path), /own/);
  await assert.rejects(pool.with({ timeoutMs: 500 }).call('note(args[0], "timeout"); spin()', log.path), {
    code: 'ERR_JOB_TIMEOUT',
  });
  await assert.rejects(
    pool.with({ signal: controller.signal }).call('note(args[0], "abort"); emit(); spin()', log.path),
    { code: 'ABORT_ERR' },
  );
  await pool.call('');
  assert.deepEqual(log.lines(), ['flaky', 'flaky', 'error', 'timeout', 'abort']);
});

testEveryWire('a job whose workers all die before they can start it is rejected in the end', async (kit) => {
  const env = { ...process.env, INIT: 'process.nextTick(process.exit, 5)' };
  const error = await rejection(kit.pool('echo', { init: './jobs.js#init' }, { env }).call(1));
  assert.deepEqual([error.code, error.exitCode], ['ERR_WORKER_EXITED', 5]);
  assert.match(error.message, /before it could start this job/);
});

testEveryWire('a call made just as the last worker stops succeeds', async (kit) => {
  const [log, gate] = [kit.log(), join(kit.folder(), 'gate')];
  const env = {
    ...process.env,
    DONE: `note(${JSON.stringify(log.path)}, 'done'); blockUntil(${JSON.stringify(gate)})`,
  };
  const pool = kit.pool('pid', { max: 1, stop: 0, done: './jobs.js#done' }, { env });
  const first = await pool.call();
  await until(() => log.lines().length > 0);
  const second = pool.call();
  writeFileSync(gate, '');
  assert.notEqual(await second, first);
  for (let round = 0; round < 5; round++) await new Promise((resolve) => setTimeout(resolve, round)).then(pool.call);
});

const SOCKETS = `require('fs').readdirSync('/proc/self/fd').map(Number).filter((fd) => {
  try { return fd > 2 && require('fs').fstatSync(fd).isSocket(); } catch {}
})`;

testEveryWire('garbage on a channel ends that worker alone', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const pool = kit.pool('exec', { idle: 2, max: 2, load: 1 });
  await pool.ready();
  const bystander = pool.call('blockUntil(args[0]); return "unharmed"', gate);
  for (const garbage of ['hello', Buffer.alloc(1000, 0xf9), Buffer.alloc(1)]) {
    const error = await rejection(
      pool.call(`for (const fd of ${SOCKETS}) require('fs').writeSync(fd, args[0]); spin()`, garbage),
    );
    assert.equal(error.code, 'ERR_PROTOCOL');
    await untilDead(error.pid);
  }
  writeFileSync(gate, '');
  assert.equal(await bystander, 'unharmed');
});

testEveryWire('a worker that closes its channel and spins on is ended', async (kit) => {
  const pool = kit.pool('exec');
  const error = await rejection(pool.call(`for (const fd of ${SOCKETS}) require('fs').closeSync(fd); spin()`));
  assert.deepEqual([error.code, error.signal], ['ERR_WORKER_EXITED', 'SIGKILL']);
  await untilDead(error.pid);
});

testEveryLauncher("a user's callback that throws is an uncaught exception, and the pool goes on", async (kit) => {
  const program = kit.program(
    bodyOf(async ({ jobs, run }) => {
      const uncaught = [];
      process.on('uncaughtException', (error, origin) => uncaught.push(error.message + ' ' + origin));
      const thrower = (name) => () => {
        throw new Error(name);
      };
      const hooks = { onEvent: thrower('event'), onError: thrower('error'), onDestroy: thrower('destroy') };
      const pool = run(jobs(), './jobs.js#exec', { max: 1, load: 5, ...hooks });
      pool('emit()', thrower('callback'));
      process.kill(await pool.call('return process.pid'), 'SIGKILL');
      const result = await pool.call('return 1');
      await pool.close();
      console.log(JSON.stringify({ uncaught, result, stats: pool.stats().completed }));
    }),
  );
  const uncaught = ['event', 'callback', 'error', 'destroy'].map((name) => `${name} uncaughtException`);
  assert.deepEqual(await program.report(), { uncaught, result: 1, stats: 3 });
});

testEveryWire('an error that a handler of uncaught errors throws reaches the caller', async (kit) => {
  const pool = kit.pool('exec', {}, QUIET);
  for (const install of ['on("uncaughtException", fail)', 'setUncaughtExceptionCaptureCallback(fail)']) {
    const error = await rejection(
      pool.call(`const fail = (cause) => { throw new RangeError('second', { cause }); };
        process.${install}; setTimeout(() => JSON.parse('{')); await sleep(1e6)`),
    );
    const { reason, exitCode, cause } = error;
    assert.deepEqual([reason, exitCode, cause.message, cause.cause.name], ['uncaught', 7, 'second', 'SyntaxError']);
  }
});
