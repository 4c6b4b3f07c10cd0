// `maxMemoryMb` where a worker cannot read its private memory.
import assert from 'node:assert/strict';
import { write } from '../helpers/files.js';
import { ROOT, testBoth, testOnce } from '../helpers/harness.js';

async function assertRetiresWhenOver(kit, templateOptions) {
  const pool = kit.pool('exec', { max: 1, load: 1, maxMemoryMb: 150 }, templateOptions);
  const first = await pool.call('return process.pid');
  const retired = new Promise((resolve) => pool.once('retire', resolve));
  assert.equal(await pool.call('globalThis.kept = Buffer.alloc(160 * 2 ** 20, 1); return process.pid'), first);
  assert.equal((await retired).pid, first);
}

testBoth('`maxMemoryMb` counts the resident set where /proc has no smaps_rollup', async (kit) => {
  // Replaces Node's binding, so that it works however early the runtime has taken `readFileSync`.
  const source = `const fs = process.binding('fs');
    for (const name of ['open', 'readFileUtf8']) {
      const original = fs[name];
      fs[name] = (path, ...rest) => original(String(path).replace('smaps_rollup', 'missing'), ...rest);
    }`;
  const preload = write(kit.folder(), 'no-smaps.cjs', source);
  await assertRetiresWhenOver(kit, { execArgv: ['--no-deprecation', '--require', preload] });
});

testOnce("`maxMemoryMb` works under Node's permission model", async (kit) => {
  const flag = process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission';
  const allowed = [`--allow-fs-read=${ROOT}*`, '--allow-child-process', '--allow-worker'];
  if (process.allowedNodeEnvironmentFlags.has('--allow-net')) allowed.push('--allow-net');
  await assertRetiresWhenOver(kit, { execArgv: ['--no-warnings', flag, ...allowed] });
});
