import assert from 'node:assert/strict';
import { ways } from '../fixtures/limits/hogs.cjs';
import { range, rejection, testEveryLauncher, testForked, needsAddon } from '../helpers/harness.js';
import { addonFor, hogPool, HOGS, testLimit } from '../helpers/limits.js';
import { isAlive, until } from '../helpers/processes.js';

const limits = { memoryMb: 200 };
const isOverMemory = { code: 'ERR_JOB_LIMIT', limit: 'memory' };
/** What Node itself takes in a worker, and again in a thread or a child process, at most. */
const NODE_MB = 20;
const AT_70_PERCENT = 0.7 * limits.memoryMb - NODE_MB;
/** For tests that come close to the limit, since AddressSanitizer holds on to memory that has been freed. */
const needsFreeing = process.env.ASAN_OPTIONS ? { skip: 'AddressSanitizer keeps freed memory' } : needsAddon;

for (const way of ways) {
  testLimit(
    `memory in ${way} is stopped within 20% of the limit, and not at 70%`,
    async (kit) => {
      const [log, addon] = [kit.log(), addonFor(kit, way)];
      const pool = hogPool(kit, { limits, retries: 3, maxJobs: 1 });
      const [over, under] = [
        pool.call(way, { mb: 1000, log: log.path, addon }),
        pool.call(way, { mb: AT_70_PERCENT, addon }),
      ];
      await assert.rejects(over, isOverMemory);
      assert.ok(await under);
      // One run only, since it is not retried.
      const reached = log.lines().map(Number);
      assert.deepEqual(
        reached,
        range(reached.length).map((index) => index + 1),
      );
      assert.ok(reached.length > AT_70_PERCENT && reached.length <= 1.2 * limits.memoryMb, `${reached.length} MB`);
      assert.deepEqual(kit.errors, []);
    },
    way === 'heap' ? needsFreeing : needsAddon,
  );
}

for (const kind of ['objects', 'Buffers']) {
  testLimit(
    `a job that keeps 70% in ${kind} is not stopped for its garbage, and neither is the next`,
    async (kit) => {
      const pool = hogPool(kit, { limits });
      const pid = await pool.api.churn(kind, AT_70_PERCENT);
      assert.equal(await pool.api.fillAtOnce(AT_70_PERCENT), pid);
    },
    needsFreeing,
  );
}

testLimit(
  "a job is not stopped for earlier jobs' garbage, though it takes 70% in one native call",
  async (kit) => {
    const pool = hogPool(kit, { limits });
    const pids = await Promise.all(range(5).map(() => pool.api.fillAtOnce(AT_70_PERCENT)));
    assert.equal(new Set(pids).size, 1);
  },
  needsFreeing,
);

testEveryLauncher(
  'the limit holds while the parent is blocked, and the job behind runs in a new worker',
  async (kit) => {
    const pool = hogPool(kit, { limits });
    const pid = await pool.call('Buffers', {});
    const [over, behind] = [rejection(pool.api.fillAtOnce(1000)), pool.call('Buffers', {})];
    for (const giveUpAt = Date.now() + 60_000; isAlive(pid) && Date.now() < giveUpAt;);
    assert.equal(isAlive(pid), false);
    const error = await over;
    assert.deepEqual([error.code, error.limit, error.pid], ['ERR_JOB_LIMIT', 'memory', pid]);
    assert.match(error.message, /hogs\.cjs#fillAtOnce passed `limits.memoryMb` \(200 MB\)/);
    assert.notEqual(await behind, pid);
  },
  needsAddon,
);

testForked(
  "the template's memory does not count until the worker writes to it, even if the template dies",
  async (kit) => {
    const warm = kit.template().eval('globalThis.data = Buffer.alloc(300 * 2 ** 20, 1)');
    const options = { limits: { memoryMb: 100 }, max: 1 };
    await assert.rejects(
      kit.run(warm, './jobs.js#exec', options).call('data.fill(2); await sleep(60_000)'),
      isOverMemory,
    );
    const pool = kit.run(warm, './jobs.js#exec', options);
    const job =
      'for (let i = 0; i < 30; i++) Buffer.alloc(2 ** 24, 1); await sleep(100); return [data.includes(2), process.pid]';
    const first = await pool.call(job);
    const { pid } = await warm.ready();
    process.kill(pid, 'SIGKILL');
    await until(() => !isAlive(pid));
    assert.deepEqual([first[0], await pool.call(job)], [false, first]);
  },
  needsFreeing,
);

testLimit(
  'a job that starts many commands is not charged for the moment in which each is a copy of it',
  async (kit) => {
    const job = `globalThis.kept = Buffer.alloc(args[0] * 2 ** 20, 1);
    for (let i = 0; i < 40; i++) require('child_process').execSync('true'); return 'done'`;
    assert.equal(await kit.pool('exec', { limits }).call(job, AT_70_PERCENT), 'done');
  },
);

testLimit("a job that fills V8's smaller heap gets the same error", async (kit) => {
  const pool = hogPool(kit, { limits }, { execArgv: ['--max-old-space-size=48'], stdio: 'pipe' });
  await assert.rejects(pool.call('heap', { mb: 1000 }), { ...isOverMemory, message: /--max-old-space-size/ });
});

testLimit(
  'an `init` that passes the limit is a failed start, and growth between jobs is an error of the pool',
  async (kit) => {
    const warm = kit.template().eval('globalThis.hog = () => Buffer.alloc(2 ** 29, 1)');
    const failing = kit.run(warm, './jobs.js#echo', { limits, init: { global: 'hog' } });
    await assert.rejects(failing.call(1), {
      code: 'ERR_WORKER_START',
      message: /killed for passing `limits.memoryMb`/,
    });
    await kit.run(warm, './jobs.js#exec', { limits }).call('setTimeout(hog, 10)');
    const [error] = await until(() => kit.errors.length > 0 && kit.errors);
    assert.deepEqual([error.code, error.reason], ['ERR_WORKER_EXITED', 'limit']);
  },
);

testLimit('with `async`, every job that is running counts as having passed the limit', async (kit) => {
  const pool = kit.run(kit.template(), './jobs.js#exec', { limits, async: true, max: 1, retries: 1 });
  const calls = [pool.call('await sleep(60_000)'), pool.call(`require('${HOGS}').fillAtOnce(1000)`)];
  for (const error of await Promise.all(calls.map(rejection))) assert.equal(error.limit, 'memory');
});
