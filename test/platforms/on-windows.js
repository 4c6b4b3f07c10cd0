// What only Windows does differently. windows.js runs this file under Wine.
import assert from 'node:assert/strict';
import { remote } from 'warmfork';
import { FIXTURES, rejection, testOnce } from '../helpers/harness.js';
import { isAlive, untilDead } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

/** A job that resolves to the pid of a program that it has started through cmd.exe, and which never ends by itself. */
const START_THROUGH_SHELL = `
  const { exec } = process.getBuiltinModule('node:child_process');
  const child = exec('"' + process.execPath + '" -e "console.log(String(process.pid)); setInterval(Date, 1000)"');
  return new Promise((resolve) => child.stdout.once('data', (text) => resolve(Number(text))));`;

testOnce('workers are spawned, and the reason names Windows', async (kit) => {
  const { launch, reason } = await kit.pool('echo').ready();
  assert.deepEqual([launch, reason], ['spawn', 'Forking needs Linux, and this is Windows.']);
});

testOnce('large messages cross in both directions at once', async (kit) => {
  const pool = kit.pool('echo', { max: 1, load: 8 });
  const sent = Array.from({ length: 8 }, (_, index) => Buffer.alloc(2 ** 21, index));
  assert.deepEqual(await Promise.all(sent.map((bytes) => pool.call(bytes))), sent);
});

testOnce('a remote worker runs on Windows too', async (kit) => {
  const runRest =
    "require('node:child_process').spawnSync(process.argv[1], process.argv.slice(2), { stdio: 'inherit' })";
  const far = remote({ command: [process.execPath, '-e', runRest], execPath: process.execPath, cwd: FIXTURES });
  kit.after(() => far.close());
  const pool = kit.run(far, './jobs.js#echo', { max: 1, load: 2 });
  const sent = [Buffer.alloc(2 ** 21, 1), 2, 3];
  assert.deepEqual(await Promise.all(sent.map((value) => pool.call(value))), sent);
});

for (const [how, end] of Object.entries({
  'is stopped': (pool) => pool.close(),
  'is killed': (pool) => pool.destroy(),
  exits: async (pool) => assert.equal((await rejection(pool.call('process.exit(3)'))).exitCode, 3),
})) {
  testOnce(`a program that a worker started through a shell ends when the worker ${how}`, async (kit) => {
    const pool = kit.pool('exec', { max: 1 });
    const pid = await pool.call(START_THROUGH_SHELL);
    kit.after(() => isAlive(pid) && process.kill(pid));
    assert.ok(isAlive(pid));
    await end(pool);
    await untilDead(pid);
  });
}

testOnce('a busy worker and what it started end when the program is killed', async (kit) => {
  const program = kit.program(
    bodyOf(
      async ({ jobs, run, startThroughShell }) => {
        const pool = run(jobs(), './jobs.js#exec', { max: 1 });
        const pids = [await pool.call('return process.pid'), await pool.call(startThroughShell)];
        pool.call('for (;;);');
        console.log(JSON.stringify(pids));
      },
      { startThroughShell: START_THROUGH_SHELL },
    ),
  );
  const pids = await program.report();
  kit.after(() => pids.filter(isAlive).forEach((pid) => process.kill(pid)));
  assert.ok(pids.every(isAlive));
  program.child.kill('SIGKILL');
  await untilDead(...pids);
});
