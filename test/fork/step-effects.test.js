// What a step has started goes on in each worker, however the worker was made.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { range, testEveryLauncher, testForked } from '../helpers/harness.js';
import { childrenOf, isAlive, titleOf, until } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

/** A template whose one step runs a function body that sees the helpers of fixtures/jobs.js. */
const templateWith = (kit, step, ...args) => kit.template().warm('./jobs.js#exec', step, ...args);

const spareOf = (template) =>
  until(() => childrenOf(template).find((pid) => titleOf(pid).includes('spare')), 'a spare');

const SOURCES = ['immediate', 'interval', 'promise', 'signal', 'unref', 'watch', 'watchFile'];

/** Notes each source once for each process in which it fires. */
const START_EVERYTHING = bodyOf(({ args, note, require }) => {
  const [log, watched] = args;
  const seen = new Set();
  const fire = (what) => () => {
    const line = what + ' ' + process.pid;
    if (!seen.has(line)) note(log, line, seen.add(line));
  };
  setInterval(fire('interval'), 1);
  setInterval(fire('unref'), 2).unref();
  (function again() {
    fire('immediate')();
    setImmediate(again);
  })();
  (async () => {
    for await (const _ of require('node:timers/promises').setInterval(1)) fire('promise')();
  })();
  require('node:fs').watch(watched, fire('watch'));
  require('node:fs').watchFile(watched, { interval: 20 }, fire('watchFile'));
  process.on('SIGUSR2', fire('signal'));
});

testEveryLauncher(
  'timers, watchers and signal handlers run in each worker, and in a template that ran the step',
  async (kit) => {
    const [log, watched] = [kit.log(), join(kit.folder(), 'watched')];
    writeFileSync(watched, '');
    const warm = templateWith(kit, START_EVERYTHING, log.path, watched);
    const pool = kit.run(warm, './jobs.js#echo', { idle: 2, max: 2 });
    await pool.ready();
    const pids = pool.stats().workers.map(({ pid }) => pid);
    const isTheirs = (line) => pids.includes(Number(line.split(' ').at(-1)));
    if (kit.launch !== 'precompiled') pids.push((await warm.ready()).pid);
    for (const pid of pids) process.kill(pid, 'SIGUSR2');
    const expected = pids.flatMap((pid) => SOURCES.map((what) => `${what} ${pid}`));
    await until(() => (writeFileSync(watched, `${Date.now()}`), expected.every((line) => log.lines().includes(line))));
    // A precompiled template's predecessor has run the step too.
    const lines = kit.launch === 'precompiled' ? log.lines().filter(isTheirs) : log.lines();
    assert.deepEqual(lines.toSorted(), expected.toSorted());
  },
);

testForked('none of them runs in a spare until a pool takes it', async (kit) => {
  const [log, watched] = [kit.log(), kit.folder()];
  const warm = templateWith(
    kit,
    `${START_EVERYTHING}; process.on('SIGHUP', () => note(log, 'ping'))`,
    log.path,
    watched,
  );
  const template = (await warm.ready()).pid;
  const spare = await spareOf(template);
  process.kill(spare, 'SIGUSR2');
  // Each answer takes a turn of the template's event loop, in which a running spare would have had one too.
  for (const round of range(20)) {
    process.kill(template, 'SIGHUP');
    await until(() => log.lines().filter((line) => line === 'ping').length > round);
  }
  const linesOfSpare = () => log.lines().filter((line) => line.endsWith(` ${spare}`));
  assert.deepEqual(linesOfSpare(), []);
  assert.equal(await kit.run(warm, './jobs.js#pid').call(), spare);
  await until(() => ['interval', 'signal'].every((what) => linesOfSpare().includes(`${what} ${spare}`)));
});

testForked('a spare that has missed a timer or a change of a file is replaced', async (kit) => {
  const folder = kit.folder();
  const steps = [
    [
      'globalThis.isNew = false; require("fs").watch(args[0], () => (isNew = true))',
      () => writeFileSync(join(folder, 'a'), ''),
    ],
    [
      'globalThis.isNew = false; waitUntil(args[0] + "/b").then(() => (isNew = true))',
      () => writeFileSync(join(folder, 'b'), ''),
    ],
  ];
  for (const [step, change] of steps) {
    const warm = templateWith(kit, step, folder);
    const spare = await spareOf((await warm.ready()).pid);
    change();
    await until(() => !isAlive(spare), 'the spare to go');
    assert.equal(await kit.run(warm, './jobs.js#exec').call('return isNew'), true);
  }
});

testForked('a spare catches up with the files that its timers read before it takes a job', async (kit) => {
  const steps = [
    'setInterval(async () => show(await require("fs").promises.readFile(args[0], "utf8")), 20)',
    'require("fs").watchFile(args[0], { interval: 20 }, () => show(require("fs").readFileSync(args[0], "utf8")))',
  ];
  for (const step of steps) {
    const [file, log] = [kit.log().path, kit.log()];
    writeFileSync(file, 'old');
    const warm = templateWith(
      kit,
      `const show = (text) => note(args[1], (globalThis.text = text)); ${step}`,
      file,
      log.path,
    );
    await spareOf((await warm.ready()).pid);
    writeFileSync(file, 'newer');
    await until(() => log.lines().includes('newer'));
    assert.equal(await kit.run(warm, './jobs.js#exec').call('return text'), 'newer');
  }
});

testEveryLauncher(
  "a worker's listeners remove a file by its name, and a step's file on a signal that ends nothing",
  async (kit) => {
    const folder = join(kit.folder(), 'out');
    const step = bodyOf(({ args, isWorker, note, require }) => {
      const fs = require('node:fs');
      fs.mkdirSync(args[0], { recursive: true });
      note(args[0] + '/log', '');
      process.on('SIGHUP', () => fs.unlinkSync(args[0] + '/log'));
      process.on('exit', () => isWorker() && fs.unlinkSync(args[0] + '/from-elsewhere'));
    });
    const pool = kit.rpc(templateWith(kit, step, folder), './jobs.js#exec');
    await pool.call(
      'const heard = require("events").once(process, "SIGHUP"); process.kill(process.pid, "SIGHUP"); await heard',
    );
    writeFileSync(join(folder, 'from-elsewhere'), '');
    await pool.close();
    assert.deepEqual(readdirSync(folder), []);
  },
);

testEveryLauncher('a timer that was pending at the fork fires once in the worker', async (kit) => {
  const warm = templateWith(kit, 'globalThis.count = 0; globalThis.fired = sleep(300).then(() => ++count)');
  assert.deepEqual(await kit.run(warm, './jobs.js#exec').call('return [await fired, count]'), [1, 1]);
});

testEveryLauncher(
  'a watcher goes on after a change of directory, and that of a deleted file harms no other',
  async (kit) => {
    const folder = kit.folder();
    const step = bodyOf(({ args, require }) => {
      const fs = require('node:fs');
      const gone = 'gone-' + process.pid;
      process.chdir(args[0]);
      fs.writeFileSync(gone, '');
      fs.watch(gone, () => {});
      fs.rmSync(gone);
      fs.watch('.', (_, name) => globalThis.onChange?.(name));
      process.chdir('/');
    });
    const job = bodyOf(async ({ args, note }) => {
      return await new Promise((resolve) => {
        globalThis.onChange = (name) => name === 'new' && resolve(name);
        note(args[0] + '/new', '');
      });
    });
    assert.equal(await kit.run(templateWith(kit, step, folder), './jobs.js#exec').call(job, folder), 'new');
  },
);

testForked('no worker misses a change that comes while it is being forked', async (kit) => {
  const file = join(kit.folder(), 'version');
  writeFileSync(file, '0');
  const step = `const read = () => (globalThis.version = require('fs').readFileSync(args[0], 'utf8'));
    require('fs').watch(args[0], read);`;
  const warm = templateWith(kit, step, file);
  await warm.ready();
  const job = 'while (globalThis.version !== args[0]) await sleep(1); return version';
  for (const round of range(60)) {
    const pools = [kit.rpc(warm, './jobs.js#exec'), kit.rpc(warm, './jobs.js#exec')];
    // A different moment of the fork each time.
    for (const end = performance.now() + (round % 20) / 2; performance.now() < end;) await new Promise(setImmediate);
    writeFileSync(file, `${round}`);
    for (const pool of pools) assert.equal(await pool.with({ timeoutMs: 10_000 }).call(job, `${round}`), `${round}`);
    await Promise.all(pools.map((pool) => pool.destroy()));
  }
});

testEveryLauncher('--heapsnapshot-signal writes a snapshot of the worker', async (kit) => {
  const cwd = kit.folder();
  const pool = kit.pool('pid', { max: 1, idle: 1 }, { cwd, execArgv: ['--heapsnapshot-signal=SIGUSR2'] });
  const pid = await pool.call();
  process.kill(pid, 'SIGUSR2');
  await until(() => readdirSync(cwd).some((name) => name.includes(`.${pid}.`)));
  assert.equal(await pool.call(), pid);
});

testEveryLauncher(
  'no counter is lower in a worker than it was in a step, also through a captured function',
  async (kit) => {
    const step = bodyOf(async ({ require, sleep, spin }) => {
      const { cpuUsage, resourceUsage, threadCpuUsage, uptime } = process;
      const { performance } = require('node:perf_hooks');
      spin(200);
      Buffer.alloc(2 ** 27, 1);
      await sleep(50);
      globalThis.read = () => {
        const { idle, active } = performance.eventLoopUtilization();
        const thread = threadCpuUsage?.().user ?? 0;
        return { ...cpuUsage(), ...resourceUsage(), thread, uptime: uptime(), idle, active, now: performance.now() };
      };
      globalThis.inStep = globalThis.read();
    });
    const job = bodyOf(async ({ inStep, read, sleep, spin }) => {
      const first = read();
      spin(30);
      // On a busy machine the timer may be due before the loop gets to wait, and then the loop has not been idle.
      for (let tries = 0; tries < 50 && (tries === 0 || read().idle === first.idle); tries++) await sleep(20);
      return [inStep, first, read()];
    });
    const warm = templateWith(kit, step);
    for (const source of [warm, kit.fork(warm).eval('globalThis.inStep = read()')]) {
      const [inStep, first, second] = await kit.run(source, './jobs.js#exec').call(job);
      for (const name of Object.keys(inStep))
        assert.ok(inStep[name] <= first[name] && first[name] <= second[name], name);
      for (const name of ['uptime', 'idle', 'active']) assert.ok(first[name] < second[name], name);
      assert.ok(first.user + first.system < second.user + second.system);
    }
  },
);

testForked("a spare's wait counts neither as work nor as a delay of its event loop", async (kit) => {
  const step = bodyOf(async ({ require, sleep }) => {
    const { monitorEventLoopDelay, performance } = require('node:perf_hooks');
    (globalThis.delay = monitorEventLoopDelay({ resolution: 1 })).enable();
    await sleep(10);
    globalThis.before = performance.eventLoopUtilization();
  });
  const warm = templateWith(kit, step);
  await spareOf((await warm.ready()).pid);
  const waitedFrom = performance.now();
  await until(() => performance.now() - waitedFrom > 3000);
  const job = 'await sleep(10); return [delay.max / 1e6, performance.eventLoopUtilization(before).active]';
  for (const ms of await kit.run(warm, './jobs.js#exec').call(job)) assert.ok(ms < 3000, `${ms}`);
});

testEveryLauncher("a job can remove a step's file, and an `exit` listener can remove the worker's own", async (kit) => {
  const folder = join(kit.folder(), 'out');
  const step = bodyOf(({ args, note, require }) => {
    const fs = require('node:fs');
    fs.mkdirSync(args[0], { recursive: true });
    note(args[0] + '/old', '');
    process.on('exit', () => globalThis.own && fs.unlinkSync(globalThis.own));
  });
  const warm = templateWith(kit, step, folder);
  const pool = kit.rpc(warm, './jobs.js#exec');
  await pool.call('require("fs").unlinkSync(args[0] + "/old"); note(globalThis.own = args[0] + "/own", "")', folder);
  assert.deepEqual(readdirSync(folder), ['own']);
  await pool.close();
  assert.deepEqual(readdirSync(folder), []);
});

testEveryLauncher("resolvers keep their settings, and no two workers' DNS queries have the same ids", async (kit) => {
  const ids = [];
  const server = createSocket('udp4', (query, { address, port }) => {
    ids.push(query.readUInt16BE(0));
    // The same packet, marked as an answer that the name does not exist.
    query.writeUInt16BE(0x8183, 2);
    server.send(query, port, address);
  });
  kit.after(() => server.close());
  await once(server.bind(0, '127.0.0.1'), 'listening');
  const step = bodyOf(async ({ args, require }) => {
    const dns = require('node:dns');
    const own = new dns.promises.Resolver({ timeout: 5000, tries: 1 });
    for (const resolver of [dns, own]) resolver.setServers(['127.0.0.1:' + args[0]]);
    globalThis.ask = async (name) => {
      for (const resolver of [dns.promises, own, dns.promises, own])
        await resolver.resolve4(name + Math.random()).catch(() => {});
    };
    await globalThis.ask('step');
  });
  const warm = templateWith(kit, step, server.address().port);
  const sequences = [];
  for (const source of [warm, warm, kit.fork(warm).eval(''), kit.fork(warm).eval('')]) {
    await kit.rpc(source, { global: 'ask' }).call('job');
    const [a, b, c, d] = ids.slice(-4);
    sequences.push(`${a} ${c}`, `${b} ${d}`);
  }
  assert.equal(new Set(sequences).size, 8, sequences.join());
});
