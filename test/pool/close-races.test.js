import assert from 'node:assert/strict';
import { range, testEveryLauncher } from '../helpers/harness.js';
import { startedProcesses, until } from '../helpers/processes.js';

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
