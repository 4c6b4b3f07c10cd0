import assert from 'node:assert/strict';
import { testEveryLauncher, testWithAndWithoutAddon } from '../helpers/harness.js';
import { isAlive, nothingLeft, untilDead } from '../helpers/processes.js';
import { withPrelude } from '../helpers/program.js';
import { bodyOf } from '../helpers/source.js';

const BUSY_WORKER = bodyOf(async ({ jobs, run }) => {
  const warm = jobs();
  let onBusy;
  const busy = new Promise((resolve) => (onBusy = resolve));
  const pool = run(warm, './jobs.js#exec', { idle: 2, onEvent: (...pids) => onBusy(pids) });
  pool.call('emit(process.pid, require("child_process").spawn("sleep", ["600"]).pid); for (;;);');
  globalThis.pids = [...(await busy), (await warm.ready()).pid];
});

const ENDINGS = {
  SIGKILL: 'process.kill(process.pid, "SIGKILL")',
  SIGTERM: 'process.kill(process.pid, "SIGTERM")',
  'process.exit()': 'process.exit()',
  'an uncaught error': 'throw new Error("uncaught")',
  "SIGKILL after its template's": 'process.kill(pids[2], "SIGKILL"); process.kill(process.pid, "SIGKILL")',
};

for (const [name, ending] of Object.entries(ENDINGS)) {
  testWithAndWithoutAddon(
    `a parent that ends by ${name} leaves no busy worker, nor what that started`,
    async (kit, options) => {
      const program = kit.program(`${BUSY_WORKER} console.log(JSON.stringify(pids)); ${ending}`, options);
      assert.equal((await program.report()).length, 3);
      await program.closed;
      await nothingLeft();
    },
  );
}

testWithAndWithoutAddon('a template that spins in a step ends with the parent', async (kit, options) => {
  const program = kit.program('await jobs().eval("console.log(process.pid); for (;;);").ready()', options);
  const pid = await program.report();
  program.child.kill('SIGKILL');
  await untilDead(pid);
});

testWithAndWithoutAddon('what a worker started ends with that worker, unless it is detached', async (kit, options) => {
  const program = kit.program(
    bodyOf(async ({ jobs, run }) => {
      const pool = run(jobs(), './jobs.js#exec');
      const start =
        'return require("child_process").spawn("sleep", ["600"], { detached: args[0], stdio: "ignore" }).pid';
      const pids = [await pool.call(start, false), await pool.call(start, true)];
      await pool.call('process.kill(process.pid, "SIGKILL")').catch(() => {});
      console.log(JSON.stringify(pids));
      setInterval(() => {}, 1000);
    }),
    options,
  );
  const [attached, detached] = await program.report();
  kit.after(() => process.kill(detached, 'SIGKILL'));
  await untilDead(attached);
  await program.end();
  assert.ok(isAlive(detached));
});

testEveryLauncher('a pool in a worker thread ends with that thread', async (kit) => {
  const inThread = `${BUSY_WORKER} (await import('node:worker_threads')).parentPort.postMessage(pids);`;
  const program = kit.program(
    bodyOf(
      ({ threadSource }) => {
        const { Worker } = process.getBuiltinModule('node:worker_threads');
        const thread = new Worker(new URL('data:text/javascript,' + threadSource));
        thread.once('message', (pids) => thread.terminate().then(() => console.log(JSON.stringify(pids))));
        setInterval(() => {}, 1000);
      },
      { threadSource: encodeURIComponent(withPrelude(inThread, kit.launch)) },
    ),
  );
  await untilDead(...(await program.report()));
  await program.end();
  assert.equal((await program.closed).stderr, '');
});
