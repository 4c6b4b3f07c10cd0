import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { sharedBuffer, WarmforkError } from 'warmfork';
import { connect, serve } from 'warmfork/bullmq';
import { testSite, testSiteBoth } from '../helpers/bullmq.js';
import { needsAddon, range, rejection } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { withBuffers } from '../helpers/shared-buffers.js';
import { bodyOf } from '../helpers/source.js';

const started = (client, options, ...args) =>
  new Promise((resolve) => {
    const result = client.with({ ...options, onEvent: () => resolve({ result }) }).call(...args);
    result.catch(() => {});
  });

testSiteBoth(
  'a call, a callback and a map get values as from a local pool, and leave no job behind',
  async (site, kit) => {
    site.host('list');
    const client = site.client();
    const args = [new Map([[1n, new Date(5)]]), Buffer.alloc(100_000, 7), undefined, -0, { $: NaN }];
    assert.deepEqual(await client.call(...args), args);
    assert.deepEqual(await promisify(client)(1, 2), [1, 2]);
    assert.deepEqual(
      await client.map(range(50)).toArray(),
      range(50).map((n) => [n]),
    );
    await client.close();
    assert.deepEqual([await site.plain().queue.getJobs(), kit.errors], [[], []]);
    assert.equal((await rejection(client.call())).code, 'ERR_POOL_CLOSED');
  },
);

testSiteBoth("errors arrive as thrown, and the pool's own with their codes", async (site) => {
  site.host('exec', { maxMessageBytes: 5000 });
  const client = site.client({ maxMessageBytes: 5000 });
  const error = await rejection(
    client.call('throw Object.assign(new TypeError("bad", { cause: [1n] }), { code: "E_MINE" })'),
  );
  assert.ok(error instanceof TypeError && /jobs\.js/.test(error.stack));
  assert.deepEqual([error.message, error.code, error.cause], ['bad', 'E_MINE', [1n]]);
  assert.equal(await rejection(client.call('throw undefined')), undefined);
  const failures = [
    client.call('process.exit(3)'),
    client.with({ timeoutMs: 20 }).call('await sleep(1e5, 0, { signal: jobSignal() })'),
    client.call('', { save() {} }),
    client.call('return () => {}'),
    client.call('', Buffer.alloc(6000)),
    client.call('return Buffer.alloc(6000)'),
  ];
  const errors = await Promise.all(failures.map(rejection));
  assert.ok(errors.every((one) => one instanceof WarmforkError));
  assert.deepEqual(
    errors.map(({ code, exitCode, path }) => [code, exitCode ?? path]),
    [
      ['ERR_WORKER_EXITED', 3],
      ['ERR_JOB_TIMEOUT', undefined],
      ['ERR_SERIALIZE', 'args[1].save'],
      ['ERR_SERIALIZE', 'result'],
      ['ERR_MESSAGE_TOO_LARGE', undefined],
      ['ERR_MESSAGE_TOO_LARGE', undefined],
    ],
  );
});

testSite('a death is retried as often as `retries` says, and an error never', async (site, kit) => {
  site.host('exec');
  const [client, log] = [site.client().with({ retries: 2 }), kit.log()];
  await rejection(client.call('note(args[0], "died"); process.exit()', log.path));
  await rejection(
    client.call('note(args[0], "threw"); throw Object.assign(new Error(), { code: "ERR_QUEUE_FULL" })', log.path),
  );
  assert.deepEqual(log.lines(), ['died', 'died', 'died', 'threw']);
});

testSite("a job's events arrive before its result", async (site) => {
  site.host('exec');
  const heard = [];
  const caller = site.client().with({ onEvent: (...values) => heard.push(values) });
  heard.push(await caller.call('for (const n of [1n, 2n, 3n]) emit(n, "of", 3); return "result"'));
  assert.deepEqual(heard, [[1n, 'of', 3], [2n, 'of', 3], [3n, 'of', 3], 'result']);
});

testSite('a higher priority goes first, and equals go in order', async (site, kit) => {
  const [client, log, { queue }] = [site.client(), kit.log(), site.plain()];
  const calls = [0, -1, 5, 0, 1].map((priority, index) => client.with({ priority }).call(log.path, index));
  await until(async () => (await queue.count()) === 5);
  site.host('note');
  await Promise.all(calls);
  assert.deepEqual(log.lines().map(Number), [2, 4, 0, 3, 1]);
});

testSite('an abort removes a job that waits, and reaches one that runs', async (site, kit) => {
  site.host('exec');
  const [client, log, { queue }] = [site.client(), kit.log(), site.plain()];
  const [first, second] = [new AbortController(), new AbortController()];
  const code = 'emit(); await sleep(1e5, 0, { signal: jobSignal() }).catch(() => note(args[0], "told"))';
  const { result } = await started(client, { signal: first.signal }, code, log.path);
  const waiting = rejection(client.with({ signal: second.signal }).call('note(args[0], "ran")', log.path));
  await until(async () => (await queue.count()) === 1);
  second.abort('why');
  await until(async () => (await queue.count()) === 0);
  first.abort();
  assert.deepEqual([(await waiting).cause, (await rejection(result)).name], ['why', 'AbortError']);
  await client.call('');
  assert.deepEqual(log.lines(), ['told']);
});

testSite('a map takes only its window, and leaving it removes the rest', async (site) => {
  const [client, { queue }] = [site.client(), site.plain()];
  const results = client.map(range(100), { window: 7 });
  const first = results.next();
  await until(async () => (await queue.count()) === 7);
  await Promise.all([results.return(), first, client.close()]);
  assert.equal(await queue.count(), 0);
});

testSite('a submit that is aborted while it waits for Redis stores nothing', async (site) => {
  const controller = new AbortController();
  const submitted = site.client().with({ signal: controller.signal }).submit(1);
  controller.abort();
  assert.equal((await rejection(submitted)).code, 'ABORT_ERR');
  assert.equal(await site.plain().queue.count(), 0);
});

testSite('a job is submitted by one process, and its result collected by others', async (site, kit) => {
  const program = kit.program(
    bodyOf(
      async ({ bullmqUrl, redisUrl }) => {
        const { connect } = await import(bullmqUrl);
        const client = connect({ queue: 'work', connection: redisUrl });
        console.log(
          JSON.stringify(
            await Promise.all(['return 7n', 'throw new RangeError()', ''].map((code) => client.submit(code))),
          ),
        );
        await client.close();
      },
      { bullmqUrl: import.meta.resolve('warmfork/bullmq'), redisUrl: site.redis.url },
    ),
  );
  const [good, bad, unwanted] = await program.report();
  assert.equal((await program.closed).code, 0);
  const client = site.client();
  const early = client.result(good);
  await client.cancel(unwanted);
  site.host('exec');
  assert.deepEqual([await early, await site.client().result(good)], [7n, 7n]);
  assert.ok((await rejection(client.result(bad))) instanceof RangeError);
  assert.equal((await rejection(client.result(unwanted))).code, 'ERR_JOB_LOST');
  assert.equal((await rejection(client.result('events'))).code, 'ERR_INVALID_OPTION');
});

testSite('close() waits for accepted calls, and past its timeoutMs rejects them', async (site, kit) => {
  site.host('exec');
  const [patient, hasty, gate] = [site.client(), site.client(), join(kit.folder(), 'gate')];
  const { result } = await started(patient, {}, 'emit(); blockUntil(args[0]); return 1', gate);
  const [closed, refused] = [patient.close(), rejection(hasty.call(''))];
  await hasty.close({ timeoutMs: 1 });
  writeFileSync(gate, '');
  assert.deepEqual([await result, (await refused).code, await closed], [1, 'ERR_POOL_CLOSED', undefined]);
});

testSite('options that mean nothing across hosts, and wrong ones, are refused by name', async (site, kit) => {
  const client = site.client();
  for (const name of ['key', 'worker', 'name', 'graceMs']) {
    assert.throws(() => client.with({ [name]: 1 }), {
      code: 'ERR_INVALID_OPTION',
      message: new RegExp(`^.${name}. means nothing`),
    });
  }
  assert.throws(() => client.with({ priority: 0.5 }), /`priority` must be a whole number/);
  assert.throws(() => client.with({ timeout: 1 }), /Did you mean `timeoutMs`/);
  const given = { queue: 'work', connection: site.redis.url };
  assert.throws(() => connect({ ...given, max: 2 }), /no option `max`/);
  assert.throws(() => connect({ ...given, queue: 'a:b' }), /`queue` must be/);
  assert.throws(() => serve(given), /takes a pool first/);
  assert.throws(() => serve(kit.rpc(kit.template(), './jobs.js#echo'), given), /Give serve\(\) a `concurrency`/);
});

testSite(
  'a shared buffer is refused as an argument and as a result',
  (site, kit) =>
    withBuffers(async () => {
      site.host('exec');
      const client = site.client();
      const errors = [
        await rejection(client.call('', { bytes: sharedBuffer(1) })),
        await rejection(client.call('return sharedBuffer(1)')),
      ];
      assert.deepEqual(
        errors.map(({ path }) => path),
        ['args[1].bytes', 'result'],
      );
      for (const { message } of errors) assert.match(message, /is a shared buffer.* Redis cannot hold shared memory/);
    })(kit),
  needsAddon,
);
