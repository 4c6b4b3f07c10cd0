// What shared buffers cost in memory, also when processes die or the system refuses something.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { sharedBuffer } from 'warmfork';
import { write } from '../helpers/files.js';
import { needsAddon, range, rejection, testEveryLauncher } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { collectUntil, sharedMb, withBuffers } from '../helpers/shared-buffers.js';
import { bodyOf } from '../helpers/source.js';

const MIB = 2 ** 20;
const testSharing = (name, body) => testEveryLauncher(name, withBuffers(body), needsAddon);

testSharing("the untouched pages of a step's buffer take no memory, before and after it is sent", async (kit) => {
  const warm = kit
    .template()
    .warm('./jobs.js#exec', `globalThis.own = sharedBuffer(${1024 * MIB}).fill(3, ${1024 * MIB - 5})`);
  const [sent, rss] = await kit.run(warm, './jobs.js#exec').call('return [own, process.memoryUsage.rss()]');
  assert.deepEqual([sent.at(-6), sent.at(-5), sent.at(-1), sharedMb(), rss < 512 * MIB], [0, 3, 3, 0, true]);
});

testSharing("only a buffer that no other process holds counts toward a worker's `maxMemoryMb`", async (kit) => {
  const pool = kit.pool('exec', { max: 1, maxMemoryMb: 120 });
  const lent = sharedBuffer(150 * MIB);
  const ids = [];
  for (const job of ['args[0].fill(1)', 'args[0].fill(2)', `globalThis.own = sharedBuffer(${150 * MIB}).fill(1)`, ''])
    ids.push(await pool.call(`${job}; return workerId()`, lent));
  assert.deepEqual(ids, [1, 1, 1, 2]);
});

testSharing('of thousands of scattered buffers, exactly those of a dead worker are freed', async (kit) => {
  const pool = kit.pool('exec', { max: 1 });
  const kept =
    await pool.call(`globalThis.all = Array.from({ length: 10_240 }, (_, n) => sharedBuffer(4096).fill(n % 251));
    return all.filter((_, n) => n % 2 === 0)`);
  assert.equal(sharedMb(), 40);
  await rejection(pool.call('process.kill(process.pid, "SIGKILL")'));
  await until(() => sharedMb() === 20);
  const later = await pool.call('return Array.from({ length: 6000 }, () => sharedBuffer(4096))');
  assert.ok(later.every((buffer) => buffer[0] === 0 && buffer.fill(255)));
  assert.ok(kept.every((buffer, n) => buffer[4095] === (2 * n) % 251));
});

testSharing('buffers keep their bytes while they pass among workers that collect and die', async (kit) => {
  const pool = kit.pool('exec', { max: 3, idle: 3, maxJobs: 40 }, { execArgv: ['--expose-gc'] });
  const job = 'if (args[1] % 10 === 0) gc(); return sharedBuffer(8192).fill(args[0][8191] + 1)';
  const relay = async (buffer) => {
    for (const step of range(60)) buffer = await pool.call(job, buffer, step);
    return buffer[0];
  };
  assert.deepEqual(await Promise.all(range(4).map((n) => relay(sharedBuffer(8192).fill(n)))), [60, 61, 62, 63]);
  await collectUntil(() => sharedMb() === 0);
});

testSharing('where pages cannot be returned, they are used again, and read as zeros', async (kit) => {
  const folder = kit.folder();
  const source =
    '#include <errno.h>\nint fallocate() { errno = ENOTSUP; return -1; }\nint fallocate64() { return fallocate(); }';
  execFileSync('cc', ['-shared', '-fPIC', '-o', join(folder, 'refuse.so'), write(folder, 'refuse.c', source)]);
  const env = { ...process.env, LD_PRELOAD: join(folder, 'refuse.so') };
  const pool = kit.pool('exec', { max: 1 }, { env, execArgv: ['--expose-gc'] });
  for (const _ of range(8)) {
    assert.equal(
      await pool.call(`const buffer = sharedBuffer(${4 * MIB}), last = buffer.at(-1); buffer.fill(1); return last`),
      0,
    );
    await pool.call('await sleep(1); gc(); await sleep(1); gc(); await sleep(1);');
  }
  assert.ok(sharedMb() >= 4 && sharedMb() <= 8, `${sharedMb()} MiB`);
});

testEveryLauncher(
  'a worker that starts while descriptors are short takes shared buffers afterwards',
  async (kit) => {
    const source = bodyOf(
      async ({ jobs, library, run }) => {
        const { closeSync, openSync } = process.getBuiltinModule('node:fs');
        const { sharedBuffer } = await import(library);
        const warm = jobs({ stdio: 'inherit' });
        const lengths = [];
        await warm.ready();
        for (let free = 3; free <= 8; free++) {
          const taken = [];
          try {
            for (;;) taken.push(openSync('/dev/null'));
          } catch {}
          taken.splice(0, free).forEach((file) => closeSync(file));
          const pools = [1, 2].map(() => run(warm, './jobs.js#exec', { max: 1, idle: 1, onError() {} }));
          for (const pool of pools) await pool.call('').catch(() => {});
          taken.forEach((file) => closeSync(file));
          for (const pool of pools)
            lengths.push(await pool.call('return args[0].length', sharedBuffer(8)).finally(pool.close));
        }
        console.log(JSON.stringify([...new Set(lengths)]));
      },
      { library: new URL('../../dist/bundle/index.js', import.meta.url) },
    );
    assert.deepEqual(await kit.program(source, { wrapper: ['prlimit', '--nofile=200'] }).report(), [8]);
  },
  needsAddon,
);
