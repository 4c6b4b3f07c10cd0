import assert from 'node:assert/strict';
import { ways } from '../fixtures/limits/hogs.cjs';
import { needsAddon, range, rejection, testEveryLauncher } from '../helpers/harness.js';
import { addonFor, hogPool, testLimit } from '../helpers/limits.js';

const isOverCpu = { code: 'ERR_JOB_LIMIT', limit: 'cpu' };
const FOR_EVER = 3_600_000;

for (const way of ways.filter((name) => name !== 'Buffers' && name !== 'WebAssembly')) {
  testLimit(
    `CPU time in ${way === 'heap' ? 'JavaScript' : way} is stopped at the limit, and the job is not retried`,
    async (kit) => {
      const [log, addon] = [kit.log(), addonFor(kit, way)];
      const pool = hogPool(kit, { limits: { cpuMs: 600 }, retries: 3 });
      await assert.rejects(pool.call(way, { mb: 1, ms: FOR_EVER, log: log.path, addon }), isOverCpu);
      assert.deepEqual([log.lines(), kit.errors], [['1'], []]);
    },
  );
}

testLimit('so is a loop in WebAssembly', async (kit) => {
  // A module that exports `f`, whose body is an endless loop.
  const bytes = Buffer.from('0061736d0100000001040160000003020100070501016600000a0901070003400c000b0b', 'hex');
  const job = 'new WebAssembly.Instance(new WebAssembly.Module(args[0])).exports.f()';
  await assert.rejects(kit.pool('exec', { limits: { cpuMs: 100 } }).call(job, bytes), isOverCpu);
});

testLimit('so are many short commands', async (kit) => {
  const job = `require('child_process').execSync('while :; do sh -c true; done')`;
  await assert.rejects(kit.pool('exec', { limits: { cpuMs: 200 } }).call(job), isOverCpu);
});

testEveryLauncher(
  'each job has a limit of its own, and neither 70% of it nor waiting stops a job',
  async (kit) => {
    const pool = hogPool(kit, { limits: { cpuMs: 200 } });
    const pids = await Promise.all(range(3).map(() => pool.call('heap', { ms: 140 })));
    assert.equal(new Set(pids).size, 1);
    assert.equal(await kit.pool('exec', { limits: { cpuMs: 100 } }).call('await sleep(400); return 1'), 1);
  },
  needsAddon,
);

testLimit('`with` sets, raises and lifts the limit for its own jobs', async (kit) => {
  const unlimited = hogPool(kit, {});
  const error = await rejection(unlimited.with({ limits: { cpuMs: 5 } }).call('heap', { ms: 10 }));
  assert.match(error.message, /#use passed `limits.cpuMs` \(5 ms\)/);
  assert.ok(await unlimited.call('heap', { ms: 50 }));
  const limited = hogPool(kit, { limits: { cpuMs: 20 } });
  for (const cpuMs of [5000, Infinity]) assert.ok(await limited.with({ limits: { cpuMs } }).call('heap', { ms: 50 }));
  await assert.rejects(limited.with({ priority: 1 }).call('heap', { ms: 50 }), isOverCpu);
});

testLimit('with `async`, only the job whose time is up passes the limit, and the other is retried', async (kit) => {
  const log = kit.log();
  const pool = kit.pool('exec', { async: true, max: 1, retries: 1 });
  const once = `const fs = require('fs'), isFirst = !fs.existsSync(args[0]); fs.appendFileSync(args[0], 'ran\\n');`;
  const other = pool.call(`${once} if (isFirst) await sleep(60_000); return 'done'`, log.path);
  await assert.rejects(pool.with({ limits: { cpuMs: 100 } }).call('spin()'), isOverCpu);
  assert.deepEqual([await other, log.lines()], ['done', ['ran', 'ran']]);
});
