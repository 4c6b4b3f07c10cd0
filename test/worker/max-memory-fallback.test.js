// `maxMemoryMb` where a worker cannot read its private memory.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { ROOT, testBoth, testOnce } from '../helpers/harness.js';
import { bodyOf } from '../helpers/source.js';

async function assertRetiresWhenOver(kit, templateOptions) {
  const pool = kit.pool('exec', { max: 1, load: 1, maxMemoryMb: 150 }, templateOptions);
  const first = await pool.call('return process.pid');
  const retired = new Promise((resolve) => pool.once('retire', resolve));
  assert.equal(await pool.call('globalThis.kept = Buffer.alloc(160 * 2 ** 20, 1); return process.pid'), first);
  assert.equal((await retired).pid, first);
}

testBoth(
  '`maxMemoryMb` counts the resident set where /proc has no smaps_rollup',
  async (kit) => {
    const source = bodyOf(async ({ jobs, run }) => {
      const { execFileSync } = process.getBuiltinModule('node:child_process');
      const pool = run(jobs(), './jobs.js#exec', { max: 1, load: 1, maxMemoryMb: 150 });
      const retired = [];
      pool.on('retire', ({ pid }) => retired.push(pid));
      const pid = await pool.call('return process.pid');
      execFileSync('mount', ['--bind', '/dev/null', '/proc/' + pid + '/smaps_rollup']);
      const isHidden = pool.stats({ memory: true }).workers[0].memory === undefined;
      await pool.call('globalThis.kept = Buffer.alloc(160 * 2 ** 20, 1)');
      console.log(JSON.stringify([isHidden, retired.includes(pid)]));
    });
    assert.deepEqual(await kit.program(source, { wrapper: ['unshare', '--mount'] }).report(), [true, true]);
  },
  { skip: spawnSync('unshare', ['--mount', 'true']).status !== 0 && 'it needs a mount namespace' },
);

testOnce("`maxMemoryMb` works under Node's permission model", async (kit) => {
  const flag = process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission';
  const allowed = [`--allow-fs-read=${ROOT}*`, '--allow-child-process', '--allow-worker'];
  if (process.allowedNodeEnvironmentFlags.has('--allow-net')) allowed.push('--allow-net');
  await assertRetiresWhenOver(kit, { execArgv: ['--no-warnings', flag, ...allowed] });
});
