import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { testEveryLauncher, testOnce } from '../helpers/harness.js';
import { childrenOf, until } from '../helpers/processes.js';

testOnce('only a few spawned workers start at once', async (kit) => {
  const log = kit.log();
  const gate = join(kit.folder(), 'gate');
  const step = 'if (process.ppid !== args[2]) { note(args[0], "began"); await waitUntil(args[1]); }';
  const limit = Math.max(4, availableParallelism());
  const warm = kit.template({ launch: 'spawn' }).warm('./jobs.js#exec', step, log.path, gate, process.pid);
  const pool = kit.run(warm, './jobs.js#echo', { idle: limit + 2 });
  await until(() => log.lines().length >= limit);
  const { pid } = await warm.ready();
  assert.equal(childrenOf(pid).length, limit);
  writeFileSync(gate, '');
  await pool.ready();
  assert.equal(log.lines().length, limit + 2);
});

testEveryLauncher(
  "V8's helper threads fit the cores, unless a flag says otherwise, and workers do not see that flag",
  async (kit) => {
    const program = kit.program(
      `const look = (options) => run(jobs(options), './jobs.js#exec').call('return [require("fs").readdirSync("/proc/self/task").length, process.execArgv]');
    const flag = '--v8-pool-size=3';
    console.log(JSON.stringify(await Promise.all([look(), look({ execArgv: [flag] }), look({ env: { ...process.env, NODE_OPTIONS: flag } })])));`,
      { wrapper: ['taskset', '-c', '0'] },
    );
    const [[threads, flags], ...others] = await program.report();
    assert.deepEqual([flags, ...others], [[], [threads + 2, ['--v8-pool-size=3']], [threads + 2, []]]);
  },
);
