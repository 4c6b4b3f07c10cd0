import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { testBoth, testEveryWire } from '../helpers/harness.js';
import { isAlive, until, untilDead } from '../helpers/processes.js';

const HOUR_MS = 3_600_000;

for (const [name, options] of Object.entries({
  'waits behind it': {},
  'waits in the queue': { load: 1 },
  'needs a fresh worker': { maxJobs: 1 },
})) {
  testEveryWire(`a job that ${name} does not wait for the grace period of a stuck job`, async (kit) => {
    const gate = join(kit.folder(), 'gate');
    const pool = kit.pool('exec', { max: 1, graceMs: HOUR_MS, ...options });
    await pool.ready();
    const [{ pid }] = pool.stats().workers;
    const [stuck, next] = [
      pool.with({ timeoutMs: 200 }).call('blockUntil(args[0])', gate),
      pool.call('return process.pid'),
    ];
    await assert.rejects(stuck, { code: 'ERR_JOB_TIMEOUT' });
    assert.notEqual(await next, pid);
    // The stuck job still has its grace period, and its worker stops cleanly once the job ends.
    assert.ok(isAlive(pid));
    writeFileSync(gate, '');
    await untilDead(pid);
    assert.deepEqual(kit.errors, []);
  });
}

testBoth('a stuck worker is kept if no job needs its place, and takes jobs again once it is free', async (kit) => {
  const pool = kit.pool('exec', { max: 1, graceMs: HOUR_MS });
  const pid = await pool.call('return process.pid');
  await assert.rejects(pool.with({ timeoutMs: 200 }).call('spin(600)'), { code: 'ERR_JOB_TIMEOUT' });
  await until(() => pool.stats().workers[0].load === 0);
  assert.equal(await pool.call('return process.pid'), pid);
});
