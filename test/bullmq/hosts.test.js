import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { needsRedis, testSite, testSiteBoth } from '../helpers/bullmq.js';
import { needsAddon, range, rejection } from '../helpers/harness.js';
import { childrenOf, until } from '../helpers/processes.js';

const GATED = 'note(args[0], process.pid); blockUntil(args[1]); return "done"';

function gated(kit) {
  const [log, gate] = [kit.log(), join(kit.folder(), 'gate')];
  return { log, args: [GATED, log.path, gate], open: () => writeFileSync(gate, '') };
}

const finished = (queue, { id }) => until(async () => (await queue.getJob(id)).finishedOn && queue.getJob(id));

testSiteBoth('a host takes only as many jobs as its pool has room for', async (site, kit) => {
  const [client, { queue }, { log, args, open }] = [site.client(), site.plain(), gated(kit)];
  const calls = range(10).map(() => client.call(...args));
  await until(async () => (await queue.count()) === 10);
  site.host(kit.pool('exec', { max: 2, load: 2, start: 0 }));
  await until(() => log.lines().length === 2);
  await until(async () => (await queue.getActiveCount()) >= 4);
  assert.deepEqual([await queue.getActiveCount(), await queue.count()], [4, 6]);
  open();
  await Promise.all(calls);
});

testSite('the lock of a job lasts while its worker is busy for several times lockMs', async (site, kit) => {
  const { log, args, open } = gated(kit);
  await Promise.all(range(2).map(() => site.host('exec', { lockMs: 2000 }).ready()));
  const result = site.client().call(...args);
  await until(() => log.lines().length === 1);
  await sleep(6000);
  open();
  assert.deepEqual([await result, log.lines().length, kit.errors], ['done', 1, []]);
});

async function checkSigterm(site, kit, host) {
  const [client, { queue }, { log, args, open }] = [site.client(), site.plain(), gated(kit)];
  const running = client.call(...args);
  await until(() => log.lines().length === 1);
  await client.submit(...args);
  host.child.kill('SIGTERM');
  await until(async () => (await queue.getWorkersCount()) === 0);
  open();
  const { code, stderr } = await host.closed;
  assert.deepEqual([await running, code, stderr, log.lines().length, await queue.count()], ['done', 0, '', 1, 1]);
}

testSiteBoth('at SIGTERM, `warmfork serve` finishes its running job, takes no more, and exits', async (site, kit) => {
  const host = site.command('./jobs.js#exec', '--max', '1', '--launch', kit.launch);
  await host.printed(new RegExp(`Serving the queue "work".*${kit.launch}`));
  await checkSigterm(site, kit, host);
});

testSite(
  '`warmfork serve` enforces the limits of its flags, and a plain job that passes one gets no further attempt',
  async (site) => {
    const { queue } = site.plain();
    const user = process.getuid() === 0 ? ['--uid', 'nobody', '--gid', '4321'] : [];
    const flags = ['--limit-memory-mb', '100', '--limit-cpu-ms', '1500', '--nice', '1', ...user];
    await site.command('./jobs.js#exec', '--max', '1', ...flags).printed(/Serving/);
    const outcomeOf = async (code) => finished(queue, await queue.add('any', code, { attempts: 3 }));
    for (const [code, option] of [
      ['Buffer.alloc(2 ** 29, 1)', /limits.memoryMb/],
      ['require("os").getPriority() > 0 && spin()', /limits.cpuMs/],
    ]) {
      const { failedReason, attemptsMade } = await outcomeOf(code);
      assert.match(failedReason, option);
      assert.equal(attemptsMade, 1);
    }
    assert.equal((await outcomeOf('return process.getgid()')).returnvalue, user.length > 0 ? 4321 : process.getgid());
  },
  needsRedis.skip ? needsRedis : needsAddon,
);

testSite('at SIGTERM, a program that calls serve() finishes its running job too', async (site, kit) => {
  const program = kit.program(`
    const { serve } = await import(${JSON.stringify(import.meta.resolve('warmfork/bullmq'))});
    serve(run(jobs(), './jobs.js#exec', { max: 1, load: 1 }), { queue: 'work', connection: '${site.redis.url}' });`);
  await checkSigterm(site, kit, program);
});

testSite(
  "a plain job's data is the argument, and its result, progress and attempts are BullMQ's",
  async (site, kit) => {
    const [{ queue }, log] = [site.plain(), kit.log()];
    site.host('exec');
    const done = await finished(queue, await queue.add('any', 'emit(50); return { sum: 3 }'));
    assert.deepEqual([done.returnvalue, done.progress], [{ sum: 3 }, 50]);
    const code = `note(${JSON.stringify(log.path)}, 'try'); throw new Error('again')`;
    const failed = await finished(queue, await queue.add('any', code, { attempts: 3 }));
    assert.deepEqual([failed.failedReason, log.lines().length], ['again', 3]);
    const final = 'throw Object.assign(new Error("never"), { name: "UnrecoverableError" })';
    assert.equal((await finished(queue, await queue.add('any', final, { attempts: 3 }))).attemptsMade, 1);
    assert.equal((await finished(queue, await queue.add('any', 'throw null'))).failedReason, 'null');
    assert.match((await finished(queue, await queue.add('any', 'return 1n'))).failedReason, /BigInt/);
    assert.deepEqual(kit.errors, []);
  },
);

testSite('with --pass job, the function gets what a sandboxed processor reads of a job', async (site) => {
  const { queue } = site.plain();
  site.command('./jobs.js#echo', '--pass', 'job');
  const { returnvalue, id } = await finished(queue, await queue.add('resize', { width: 5 }));
  assert.deepEqual([returnvalue.id, returnvalue.name, returnvalue.data], [id, 'resize', { width: 5 }]);
});

testSite('finished jobs are removed after keepMs, also when nothing else happens', async (site) => {
  const [client, { queue, connection }] = [site.client(), site.plain()];
  const ids = await Promise.all(['', 'throw 1'].map((code) => client.submit(code)));
  site.host('exec', { keepMs: 100 });
  await until(async () => (await Promise.all(ids.map((id) => queue.getJob(id)))).every((job) => !job));
  await until(async () => !(await connection.xrange(queue.keys.events, '-', '+')).flat(2).includes('returnvalue'));
  assert.match((await rejection(client.result(ids[0]))).message, /`keepMs`/);
});

testSite('a host whose pool is gone hands its job to another, and closes', async (site, kit) => {
  const [pool, { log, args, open }] = [kit.pool('exec'), gated(kit)];
  const host = site.host(pool);
  const result = site.client().call(...args);
  await until(() => log.lines().length === 1);
  await pool.destroy();
  await host.closed;
  open();
  site.host('exec');
  assert.deepEqual([await result, kit.errors.map(({ code }) => code)], ['done', ['ERR_POOL_CLOSED']]);
});

testSite('a host whose pool cannot start takes no job', async (site) => {
  const [client, { queue }] = [site.client(), site.plain()];
  await client.submit();
  const host = site.host('missing');
  assert.equal((await rejection(host.ready())).code, 'ERR_WORKER_START');
  const { code, stderr } = await site.command('./broken/throws.js').closed;
  await host.closed;
  assert.deepEqual([code, /No worker could start/.test(stderr), await queue.count()], [1, true, 1]);
});

testSite(
  "quick jobs do not make a host with load: 'auto' hoard long ones, and it follows a resize",
  async (site, kit) => {
    const [client, { queue }, { log, args, open }] = [site.client(), site.plain(), gated(kit)];
    const pool = kit.pool('exec', { max: 1, load: 'auto', start: 0 });
    site.host(pool);
    await client.map(range(200).fill('')).toArray();
    const calls = range(10).map(() => client.call(...args));
    await until(async () => log.lines().length === 1 && (await queue.count()) === 9);
    pool.resize({ max: 3 });
    await until(() => log.lines().length === 3);
    assert.equal(await queue.getActiveCount(), 3);
    open();
    await Promise.all(calls);
    assert.deepEqual([log.lines().length, kit.errors], [10, []]);
  },
);

testSite('a signal while the command is still connecting ends it with 0', async (site) => {
  await site.redis.kill();
  const host = site.command('./jobs.js#echo', '--redis-timeout-ms', '60000');
  await until(() => childrenOf(host.child.pid).some((template) => childrenOf(template).length > 0));
  host.child.kill('SIGTERM');
  assert.deepEqual(await host.closed, { code: 0, signal: null, stdout: '', stderr: '' });
});

testSite(
  "a result that is not JSON, or a pool's error code that a job throws, fails only that job",
  async (site, kit) => {
    const { queue } = site.plain();
    site.host('exec');
    const circular = await finished(
      queue,
      await queue.add('any', 'const loop = {}; return Object.assign(loop, { loop })'),
    );
    assert.match(circular.failedReason, /circular/);
    const code = `const { WarmforkError } = await import('warmfork'); throw new WarmforkError('ERR_POOL_CLOSED', 'mine')`;
    await assert.rejects(site.client().call(code), { code: 'ERR_POOL_CLOSED', message: 'mine' });
    assert.deepEqual([await site.client().call('return 1'), kit.errors], [1, []]);
  },
);
