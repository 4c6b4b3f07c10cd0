import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { lstatSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { range, rejection, testEveryLauncher } from '../helpers/harness.js';
import { portableLibrary } from '../helpers/program.js';
import { childrenOf, isAlive, startedProcesses, until, untilDead } from '../helpers/processes.js';

testEveryLauncher('a template that dies is rebuilt from its steps while its workers go on', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const warm = kit.template().eval('globalThis.value = args[0]', 'from the step');
  const { pid } = await warm.ready();
  const pool = kit.run(warm, './jobs.js#exec', { max: 2, load: 1, start: 0 });
  await pool.ready();
  const survivor = pool.call('blockUntil(args[0]); return value', gate);
  process.kill(pid, 'SIGKILL');
  await until(async () => (await warm.ready()).pid !== pid);
  const [value, parent] = await pool.call('return [value, process.ppid]');
  assert.deepEqual(
    [value, (await warm.ready()).pid, (await pool.ready()).launch],
    ['from the step', parent, kit.launch],
  );
  assert.notEqual(parent, pid);
  writeFileSync(gate, '');
  assert.equal(await survivor, 'from the step');
  const workers = pool.stats().workers.map((worker) => worker.pid);
  await pool.close();
  assert.deepEqual([workers.filter(isAlive), kit.errors], [[], []]);
});

testEveryLauncher('a worker that outlived its template is still watched, and can still be ended', async (kit) => {
  const warm = kit.template();
  const pool = kit.run(warm, './jobs.js#exec', { idle: 3, max: 3, load: 1, graceMs: 0 });
  await pool.ready();
  const { pid } = await warm.ready();
  process.kill(pid, 'SIGKILL');
  await untilDead(pid);
  const pids = pool.stats().workers.map((worker) => worker.pid);
  const calls = [
    pool.call('process.exit(3)'),
    pool.call('process.kill(process.pid, "SIGKILL")'),
    pool.with({ timeoutMs: 50 }).call('spin()'),
  ];
  const [exited, killed, timedOut] = await Promise.all(calls.map(rejection));
  assert.deepEqual([exited.exitCode, killed.reason, timedOut.code], [3, 'signal', 'ERR_JOB_TIMEOUT']);
  await untilDead(...pids);
});

testEveryLauncher('a frozen template hides no crash, and is replaced once it misses a deadline', async (kit) => {
  const warm = kit.template({ readyTimeoutMs: 3000 });
  const pool = kit.run(warm, './jobs.js#exec');
  await pool.ready();
  const { pid } = await warm.ready();
  process.kill(pid, 'SIGSTOP');
  assert.equal((await rejection(pool.call('process.kill(process.pid, "SIGTERM"); spin()'))).signal, 'SIGTERM');
  // The first of these may get the worker that was forked ahead.
  await pool.call('retire()');
  assert.notEqual(await pool.call('return process.ppid'), pid);
  assert.equal(isAlive(pid), false);
});

testEveryLauncher(
  'a module that throws, does not parse or lacks the export rejects calls with the cause',
  async (kit) => {
    const warm = kit.template();
    const causes = {
      './broken/throws.js': [RangeError, /this module cannot load/],
      './broken/syntax.js': [SyntaxError, /./],
      './counter.js#nxt': [TypeError, /no function named "nxt"\. It exports these functions: next\./],
    };
    for (const [target, [Class, message]] of Object.entries(causes)) {
      const error = await rejection(kit.run(warm, target).call());
      assert.deepEqual(
        [error.code, error.cause.constructor, error.message.includes(target)],
        ['ERR_WORKER_START', Class, true],
      );
      assert.match(error.message, message);
    }
    await assert.rejects(kit.run(warm, './jobs.js#echo', { done: './jobs.js#gone' }).call(), /`done` .* did not load/);
    assert.deepEqual(kit.errors, []);
  },
);

testEveryLauncher('a pool with idle workers to keep reports failed starts, and recovers by itself', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const env = { ...process.env, INIT: `require('fs').accessSync(${JSON.stringify(gate)})` };
  const pool = kit.pool('echo', { idle: 2, max: 2, init: './jobs.js#init' }, { env });
  await until(() => kit.errors.length >= 2);
  assert.deepEqual([kit.errors[0].code, kit.errors[0].cause.code], ['ERR_WORKER_START', 'ENOENT']);
  writeFileSync(gate, '');
  await until(() => pool.stats().workers.filter(({ state }) => state === 'ready').length === 2);
});

testEveryLauncher('a wrong `execPath`, `cwd` or flag is a failed start', async (kit) => {
  for (const options of [{ execPath: '/no/such/node' }, { cwd: '/no/such/folder' }]) {
    await assert.rejects(kit.pool('echo', {}, options).call(), {
      code: 'ERR_WORKER_START',
      message: /Check `execPath` and `cwd`/,
    });
  }
  await assert.rejects(kit.pool('echo', {}, { execPath: '/bin/false' }).call(), {
    code: 'ERR_WORKER_START',
    message: /code 1/,
  });
});

/** Takes the worker that was forked ahead, so that the next must come from the template. */
const useUpSpare = (target) => `
  const first = run(warm, ${target});
  await first.ready().catch(() => {}).then(() => first.close());
`;

const HOARD = `
  const hoard = [];
  const fill = (spare) => {
    try { for (;;) hoard.push(fs.openSync('/dev/null')); } catch {}
    for (const fd of hoard.splice(0, spare)) fs.closeSync(fd);
  };
  const free = () => hoard.splice(0).forEach((fd) => fs.closeSync(fd));
`;

testEveryLauncher('a parent that is out of descriptors gets rejections, loses none, and recovers', async (kit) => {
  const source = `
    import fs from 'node:fs';
    ${HOARD}
    const outcomes = new Set();
    const count = () => fs.readdirSync('/proc/self/fd').length;
    const warm = jobs();
    await warm.ready();
    const before = count();
    for (const spare of [0, 1, 3, 5, 7, 11]) {
      fill(spare);
      const fresh = jobs();
      for (const from of [fresh, warm]) {
        const pool = run(from, './jobs.js#echo');
        outcomes.add(await pool.call('worked').catch((error) => error.code + ' ' + error.cause.code));
        free();
        outcomes.add(await pool.call('recovered'));
        await pool.close();
        if (from === fresh) await fresh.close().then(() => fill(spare));
      }
    }
    // As before the first count, so that there is a spare at both.
    await warm.ready();
    const leaked = count() - before;
    console.log(JSON.stringify({ outcomes: [...outcomes].sort(), leaked }));
  `;
  const report = await kit.program(source, { wrapper: ['prlimit', '--nofile=200'] }).report();
  assert.deepEqual(report, { outcomes: ['ERR_WORKER_START EMFILE', 'recovered', 'worked'], leaked: 0 });
});

testEveryLauncher('a template that is out of descriptors is a failed start too', async (kit) => {
  const warm = kit.template().require('./jobs.js');
  const { pid } = await warm.ready();
  const limitTo = (count) => execFileSync('prlimit', ['--pid', String(pid), `--nofile=${count}:`]);
  const isHeld = (descriptor) => lstatSync(`/proc/${pid}/fd/${descriptor}`, { throwIfNoEntry: false });
  if (kit.launch === 'fork') await until(() => childrenOf(pid).length === 1);
  // The limit is on numbers. Some are in use for a moment, while the spare is made.
  const free = await until(async () => {
    const look = () => range(100).filter((descriptor) => !isHeld(descriptor));
    const before = look();
    await sleep(20);
    return String(before) === String(look()) && before;
  });
  // A worker's ends take three, and the look for hazards two more.
  for (const room of kit.launch === 'fork' ? [0, 3, 4] : [0]) {
    limitTo(free[room]);
    const pools = range(2).map(() => kit.run(warm, './jobs.js#echo'));
    await pools[0].ready().catch(() => 'It may have taken a spare.');
    const { code, cause } = await rejection(pools[1].call());
    assert.deepEqual([code, cause.code], ['ERR_WORKER_START', 'EMFILE']);
    limitTo(200);
    assert.equal(await pools[1].call('recovered'), 'recovered');
    assert.equal((await pools[1].ready()).launch, kit.launch);
  }
});

const isRoot = process.getuid() === 0;

testEveryLauncher('a template that may not make another process is a failed start, and recovers', async (kit) => {
  // RLIMIT_NPROC does not bind root, so root runs this as another user, from a copy which that user can read.
  const folder = kit.folder();
  const library = portableLibrary(folder);
  const source = `
    import { execFileSync } from 'node:child_process';
    const warm = template({ launch: '${kit.launch}', cwd: '/' }).eval('globalThis.echo = (value) => value');
    const { pid } = await warm.ready();
    const limit = (count) => execFileSync('prlimit', ['--pid', pid, '--nproc=' + count + ':']);
    const pool = run(warm, { global: 'echo' });
    limit(1);
    ${useUpSpare("{ global: 'echo' }")}
    const { code, cause } = await pool.call().catch((error) => error);
    limit(process.report.getReport().userLimits.max_user_processes.soft);
    console.log(JSON.stringify([code, cause.code, await pool.call('recovered'), (await warm.ready()).pid === pid]));
  `;
  const program = kit.program(source, { folder, library, cwd: '/', ...(isRoot && { uid: 65_534, gid: 65_534 }) });
  assert.deepEqual(await program.report(), ['ERR_WORKER_START', 'EAGAIN', 'recovered', true]);
});

const PID_1 = ['unshare', ...(isRoot ? [] : ['--map-root-user']), '--pid', '--fork', '--kill-child', '--mount-proc'];
const hasNamespaces = spawnSync(PID_1[0], [...PID_1.slice(1), 'true']).status === 0;
if (!hasNamespaces && process.env.CI) throw new Error('CI must be able to make a pid namespace.');

testEveryLauncher(
  'a parent that is pid 1 is left with no zombies',
  async (kit) => {
    const source = `
    import fs from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    const warm = jobs();
    const pool = run(warm, './jobs.js#exec', { idle: 3, max: 3, load: 1, onError() {} });
    await pool.ready();
    const withChildren = 'require("child_process").spawn("sh", ["-c", "sleep 60 & sleep 60"]); await sleep(50);';
    await pool.call(withChildren + 'process.exit(1)').catch(() => {});
    process.kill((await warm.ready()).pid, 'SIGKILL');
    const { signal } = await pool.call(withChildren + 'process.kill(process.pid, "SIGTERM"); spin()').catch((error) => error);
    await pool.call(withChildren);
    await Promise.all([pool.close(), warm.close()]);
    const others = () => fs.readdirSync('/proc').filter((name) => name > 1);
    for (let tries = 0; others().length > 0 && tries < 1000; tries++) await sleep(10);
    console.log(JSON.stringify([process.pid, signal, others()]));
  `;
    assert.deepEqual(await kit.program(source, { wrapper: PID_1 }).report(), [1, 'SIGTERM', []]);
  },
  { skip: !hasNamespaces && 'this user cannot make a pid namespace' },
);

testEveryLauncher(
  'closing or destroying settles everything: while workers start, twice, and from a callback',
  async (kit) => {
    const moments = {
      'at once': () => {},
      'once the template is ready': (warm) => warm.ready(),
      'once a worker has a process': (_, pool) => until(() => pool.stats().workers.some(({ pid }) => pid)),
      'from a callback': (_, pool, end) => new Promise((resolve) => pool(0, () => resolve(end()))),
    };
    for (const [moment, wait] of Object.entries(moments)) {
      for (const how of ['close', 'destroy']) {
        let destroyed = 0;
        const warm = kit.template();
        const pool = kit.run(warm, './jobs.js#echo', { idle: 3, onDestroy: () => destroyed++ });
        const outcomes = Promise.allSettled([pool.ready(), ...range(4).map((number) => pool.call(number))]);
        await wait(warm, pool, pool[how]);
        await Promise.all([pool[how](), pool[how](), warm.close()]);
        await pool.destroy();
        for (const [index, { value, reason }] of (await outcomes).slice(1).entries()) {
          assert.ok(value === index || (how === 'destroy' && reason.code === 'ERR_POOL_CLOSED'), `${how} ${moment}`);
        }
        assert.deepEqual([destroyed, startedProcesses(), kit.errors], [1, [], []], `${how} ${moment}`);
      }
    }
  },
);
