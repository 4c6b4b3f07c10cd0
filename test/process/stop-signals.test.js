// Supervisors send their stop signal to every process of a service. Here the test is the supervisor.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { needsAddon, rejection, testEveryLauncher } from '../helpers/harness.js';
import { startedProcesses, untilDead } from '../helpers/processes.js';
import { withPrelude } from '../helpers/program.js';
import { bodyOf } from '../helpers/source.js';

const testWithAddon = (name, body) => testEveryLauncher(name, body, needsAddon);

/** The program comes last, which leaves the others the longest without knowing that it was signalled. */
function signalAll({ child }, signal = 'SIGTERM') {
  const others = startedProcesses().filter((pid) => pid !== child.pid);
  for (const pid of [...others, child.pid]) {
    try {
      process.kill(pid, signal);
    } catch {
      // A template's trial fork has just ended.
    }
  }
  return others;
}

const lastLine = async (program) => JSON.parse((await program.closed).stdout.trim().split('\n').at(-1));

for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) {
  testWithAddon(`after ${signal} to every process, \`close()\` finishes running and queued jobs`, async (kit) => {
    const gate = join(kit.folder(), 'gate');
    const service = kit.program(
      bodyOf(
        async ({ gate, jobs, run, signal }) => {
          const warm = jobs();
          const pool = run(warm, './jobs.js#exec', { max: 1, maxJobs: 1, onEvent: console.log });
          const { pid } = await warm.ready();
          const first = pool.call('emit(1); blockUntil(args[0]); return process.ppid', gate);
          const second = pool.call('return process.ppid');
          process.once(signal, () => (pool.close(), console.log('closing')));
          console.log(JSON.stringify([(await first) === pid, (await second) === pid]));
        },
        { gate, signal },
      ),
    );
    await service.report();
    const others = signalAll(service, signal);
    await service.printed(/closing/);
    writeFileSync(gate, '');
    assert.deepEqual(await lastLine(service), [true, true]);
    await untilDead(...others);
  });
}

testWithAddon('a program that handles SIGTERM keeps its workers, but not one that is signalled alone', async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const service = kit.program(
    bodyOf(
      async ({ gate, jobs, run }) => {
        process.on('SIGTERM', () => console.log('handled')).on('SIGINT', () => {});
        const pool = run(jobs(), './jobs.js#exec', { max: 2, idle: 2, load: 1, onEvent: console.log });
        await pool.ready();
        const kept = pool.call('emit("kept", process.pid); blockUntil(args[0]); return "finished"', gate);
        const lost = await pool.call('emit("lost", process.pid); spin()').catch((error) => error);
        console.log(JSON.stringify([await kept, lost.signal, process.listenerCount('SIGTERM')]));
      },
      { gate },
    ),
  );
  await service.printed(/kept \d+/);
  const pid = Number((await service.printed(/lost (\d+)/))[1]);
  signalAll(service);
  await service.printed(/handled/);
  // Signals are judged in order, so once this one has had its effect, SIGTERM would have had its own.
  process.kill(pid, 'SIGINT');
  await untilDead(pid);
  writeFileSync(gate, '');
  assert.deepEqual(await lastLine(service), ['finished', 'SIGINT', 1]);
});

testEveryLauncher(
  'a program without a handler ends with all its processes, and `kill` ends one busy worker',
  async (kit) => {
    const service = kit.program(
      bodyOf(async ({ jobs, run }) => {
        const pool = run(jobs(), './jobs.js#exec', { onEvent: console.log });
        const error = await pool.call('emit(process.pid); spin()').catch((error) => error);
        console.log(error.signal, error.message);
        await pool.call('emit("again"); spin()');
      }),
    );
    process.kill(await service.report(), 'SIGTERM');
    await service.printed(/SIGTERM .* did not come from the pool[^]*again/);
    const others = signalAll(service);
    assert.equal((await service.closed).signal, 'SIGTERM');
    await untilDead(...others);
  },
);

testEveryLauncher('`pool.kill` ends a busy worker, and a worker that signals itself dies on the spot', async (kit) => {
  const pool = kit.pool('exec', { max: 1, onEvent: (id) => pool.kill(id) });
  const log = kit.log();
  const killed = await rejection(pool.call('emit(workerId()); spin()'));
  const own = await rejection(pool.call('process.kill(process.pid); note(args[0], "survived")', log.path));
  assert.deepEqual([killed.signal, own.signal, log.lines()], ['SIGTERM', 'SIGTERM', []]);
  assert.equal(await pool.call('return process.listenerCount("SIGTERM")'), 0);
});

testWithAddon("a worker's own handler runs, and one that it has removed leaves it protected", async (kit) => {
  const gate = join(kit.folder(), 'gate');
  const service = kit.program(
    bodyOf(
      async ({ gate, jobs, run }) => {
        process.on('SIGTERM', () => console.log('handled'));
        const pool = run(jobs(), './jobs.js#exec', { max: 2, idle: 2, load: 1, onEvent: console.log });
        await pool.ready();
        console.log(
          JSON.stringify(
            await Promise.all([
              pool.call('return new Promise((resolve) => { process.on("SIGTERM", resolve); emit("listens"); })'),
              pool.call(
                'process.on("SIGTERM", spin).off("SIGTERM", spin); emit("removed"); blockUntil(args[0]); return 1',
                gate,
              ),
            ]),
          ),
        );
      },
      { gate },
    ),
  );
  await Promise.all([service.printed(/listens/), service.printed(/removed/)]);
  signalAll(service);
  await service.printed(/handled/);
  writeFileSync(gate, '');
  assert.deepEqual(await lastLine(service), ['SIGTERM', 1]);
});

testWithAddon("the workers of a worker's own pool survive too", async (kit) => {
  const folder = kit.folder();
  const gate = join(folder, 'gate');
  const job = `export default () => run(jobs(), './jobs.js#exec', { onEvent: console.log })
    .call('emit(1); blockUntil(args[0]); return "finished"', ${JSON.stringify(gate)})`;
  const middle = write(folder, 'middle.mjs', withPrelude(job, kit.launch));
  const service = kit.program(`
    process.on('SIGTERM', () => console.log('handled'));
    console.log(JSON.stringify(await run(jobs(), ${JSON.stringify(middle)}).call()));`);
  await service.report();
  signalAll(service);
  await service.printed(/handled/);
  writeFileSync(gate, '');
  assert.equal(await lastLine(service), 'finished');
});

testEveryLauncher('the process of `template.run` dies of SIGTERM as any program does', async (kit) => {
  const service = kit.program(
    bodyOf(async ({ jobs }) => {
      process.on('SIGTERM', () => {});
      const socket = await jobs().eval('globalThis.main = (socket) => socket.resume()').run({ global: 'main' });
      console.log(socket.pid);
      console.log(JSON.stringify(await socket.resume().exited()));
    }),
  );
  await service.report();
  signalAll(service);
  assert.equal((await lastLine(service)).signal, 'SIGTERM');
});
