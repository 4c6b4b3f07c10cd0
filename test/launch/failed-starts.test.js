import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { lstatSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { range, rejection, testEveryLauncher } from '../helpers/harness.js';
import { childrenOf, until } from '../helpers/processes.js';
import { portableLibrary } from '../helpers/program.js';
import { bodyOf } from '../helpers/source.js';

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

testEveryLauncher('a parent that is out of descriptors gets rejections, loses none, and recovers', async (kit) => {
  const source = bodyOf(async ({ jobs, run }) => {
    const fs = process.getBuiltinModule('node:fs');
    const hoard = [];
    const fill = (spare) => {
      try {
        for (;;) hoard.push(fs.openSync('/dev/null'));
      } catch {}
      for (const fd of hoard.splice(0, spare)) fs.closeSync(fd);
    };
    const free = () => hoard.splice(0).forEach((fd) => fs.closeSync(fd));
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
    // Further spares end a second after the last start.
    for (let waits = 0; waits < 300 && count() > before; waits++)
      await new Promise((resolve) => setTimeout(resolve, 100));
    const leaked = count() - before;
    console.log(JSON.stringify({ outcomes: [...outcomes].sort(), leaked }));
  });
  const report = await kit.program(source, { wrapper: ['prlimit', '--nofile=200'] }).report();
  assert.deepEqual(report, { outcomes: ['ERR_WORKER_START EMFILE', 'recovered', 'worked'], leaked: 0 });
});

testEveryLauncher('a template that is out of descriptors is a failed start too', async (kit) => {
  // A worker's ends take three, and the look for hazards two more.
  for (const room of kit.launch === 'fork' ? [0, 3, 4] : [0]) {
    // A new template each time, because one that has been in demand keeps more spares.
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
  const source = bodyOf(
    async ({ launch, run, template }) => {
      const { execFileSync } = process.getBuiltinModule('node:child_process');
      const warm = template({ launch, cwd: '/' }).eval('globalThis.echo = (value) => value');
      const { pid } = await warm.ready();
      const limit = (count) => execFileSync('prlimit', ['--pid', pid, '--nproc=' + count + ':']);
      const pool = run(warm, { global: 'echo' });
      limit(1);
      // This takes the worker that was forked ahead, so that the next must come from the template.
      const first = run(warm, { global: 'echo' });
      await first
        .ready()
        .catch(() => {})
        .then(() => first.close());
      const { code, cause } = await pool.call().catch((error) => error);
      limit(process.report.getReport().userLimits.max_user_processes.soft);
      console.log(JSON.stringify([code, cause.code, await pool.call('recovered'), (await warm.ready()).pid === pid]));
    },
    { launch: kit.launch },
  );
  const program = kit.program(source, { folder, library, cwd: '/', ...(isRoot && { uid: 65_534, gid: 65_534 }) });
  assert.deepEqual(await program.report(), ['ERR_WORKER_START', 'EAGAIN', 'recovered', true]);
});
