import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { testEveryLauncher } from '../helpers/harness.js';
import { bodyOf } from '../helpers/source.js';

const isRoot = process.getuid() === 0;

const PID_1 = ['unshare', ...(isRoot ? [] : ['--map-root-user']), '--pid', '--fork', '--kill-child', '--mount-proc'];
const hasNamespaces = spawnSync(PID_1[0], [...PID_1.slice(1), 'true']).status === 0;
if (!hasNamespaces && process.env.CI) throw new Error('CI must be able to make a pid namespace.');

testEveryLauncher(
  'a parent that is pid 1 is left with no zombies',
  async (kit) => {
    const source = bodyOf(async ({ jobs, run }) => {
      const fs = process.getBuiltinModule('node:fs');
      const { setTimeout: sleep } = process.getBuiltinModule('node:timers/promises');
      const warm = jobs();
      const pool = run(warm, './jobs.js#exec', { idle: 3, max: 3, load: 1, onError() {} });
      await pool.ready();
      const withChildren = 'require("child_process").spawn("sh", ["-c", "sleep 60 & sleep 60"]); await sleep(50);';
      await pool.call(withChildren + 'process.exit(1)').catch(() => {});
      process.kill((await warm.ready()).pid, 'SIGKILL');
      const { signal } = await pool
        .call(withChildren + 'process.kill(process.pid, "SIGTERM"); spin()')
        .catch((error) => error);
      await pool.call(withChildren);
      await Promise.all([pool.close(), warm.close()]);
      const others = () => fs.readdirSync('/proc').filter((name) => name > 1);
      for (let tries = 0; others().length > 0 && tries < 1000; tries++) await sleep(10);
      console.log(JSON.stringify([process.pid, signal, others()]));
    });
    assert.deepEqual(await kit.program(source, { wrapper: PID_1 }).report(), [1, 'SIGTERM', []]);
  },
  { skip: !hasNamespaces && 'this user cannot make a pid namespace' },
);
