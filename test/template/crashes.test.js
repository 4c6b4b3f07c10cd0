import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { rejection, testEveryLauncher } from '../helpers/harness.js';
import { isAlive, until, untilDead } from '../helpers/processes.js';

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
