import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { connect } from 'warmfork/bullmq';
import { needsRedis, openSite, testSite, testSiteBoth } from '../helpers/bullmq.js';
import { range, rejection, testBoth } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { needsPrograms, startCable } from '../helpers/servers.js';

const SECRET = 'hunter2-secret';

function assertRedisError(error, pattern) {
  assert.equal(error.code, 'ERR_REDIS');
  assert.match(error.message, pattern);
  assert.doesNotMatch(inspect(error, { depth: null, showHidden: true }), /hunter2/);
}

testBoth(
  '5,000 calls over three hosts get their results while a host is killed and Redis restarts',
  async (kit) => {
    const site = await openSite(kit, (port) => ['--port', port, '--appendonly', 'yes']);
    const hosts = range(3).map(() => site.command('./jobs.js#exec', '--max', '2', '--load', '2', '--lock-ms', '2000'));
    await Promise.all(hosts.map((host) => host.printed(/Serving/)));
    const client = site.client({ redisTimeoutMs: 30_000 });
    const templates = new Set();
    let count = 0;
    const calls = range(5000).map(async (n) => {
      const [square, template] = await client.call('await sleep(2); return [args[0] ** 2n, process.ppid]', BigInt(n));
      templates.add(template);
      count++;
      return square;
    });
    await until(() => count >= 1000 && templates.size === 3, 'a thousand results', 60_000);
    hosts[0].child.kill('SIGKILL');
    await until(() => count >= 2000, 'two thousand results', 60_000);
    await site.redis.kill();
    assert.ok(count < 5000);
    await site.redis.start();
    assert.deepEqual(
      await Promise.all(calls),
      range(5000).map((n) => BigInt(n) ** 2n),
    );
  },
  needsRedis,
);

testSiteBoth(
  'a Redis that is not there is an error after redisTimeoutMs, and the client works once it is',
  async (site) => {
    await site.redis.kill();
    const connection = site.redis.url.replace('//', `//:${SECRET}@`);
    const client = site.client({ redisTimeoutMs: 1000 });
    const host = site.host('echo', { connection, redisTimeoutMs: 300 });
    const attempts = [client.call(1), client.submit(1), client.ready(), host.ready()];
    for (const error of await Promise.all(attempts.map(rejection))) {
      assertRedisError(error, /Redis at 127\.0\.0\.1:\d+ has not answered for \d+ ms \(.*ECONNREFUSED/);
    }
    await host.closed;
    await site.redis.start();
    await until(() =>
      client.ready().then(
        () => true,
        () => false,
      ),
    );
    assert.equal(await site.plain().queue.count(), 0);
    site.host('echo');
    assert.equal(await client.call(2), 2);
  },
);

testBoth(
  'a wrong or missing password is an error at once, which does not show it',
  async (kit) => {
    const site = await openSite(kit, (port) => ['--port', port, '--requirepass', `${SECRET}/right`]);
    const wrong = site.redis.url.replace('//', `//:${SECRET}@`);
    const patient = { redisTimeoutMs: 1e6 };
    assertRedisError(await rejection(site.client({ connection: wrong, ...patient }).call()), /WRONGPASS/);
    assertRedisError(await rejection(site.client(patient).call()), /NOAUTH/);
    assertRedisError(await rejection(site.host('echo', { connection: wrong, ...patient }).ready()), /WRONGPASS/);
    const commands = [
      site.command('./jobs.js#echo', '--redis', wrong),
      kit.command([wrong]),
      site.command('./jobs.js#echo', `--${wrong}`),
    ];
    const outputs = await Promise.all(commands.map(({ closed }) => closed));
    assert.deepEqual(
      outputs.map(({ code }) => code),
      [1, 2, 2],
    );
    assert.doesNotMatch(JSON.stringify(outputs), /hunter2/);
    for (const mistake of [wrong, { queue: 'q', connection: wrong.replace('redis', 'http') }]) {
      assert.throws(
        () => connect(mistake),
        (error) => error.code === 'ERR_INVALID_OPTION' && !error.message.includes(SECRET),
      );
    }

    site.host('echo', { connection: wrong.replace('@', '%2Fright@') });
    const connection = { host: '127.0.0.1', port: site.redis.port, password: `${SECRET}/right` };
    assert.equal(await site.client({ connection }).call('in'), 'in');
  },
  needsRedis,
);

for (const fault of ['cut', 'freeze']) {
  testSiteBoth(
    `a caller gets a result whose news was lost while its connection was down (${fault})`,
    async (site, kit) => {
      const [cable, { queue, connection }, gate] = [
        await startCable(kit, site.redis.port),
        site.plain(),
        join(kit.folder(), 'gate'),
      ];
      site.host('exec');
      const client = site.client({ connection: `redis://127.0.0.1:${cable.port}`, redisTimeoutMs: 4000 });
      const result = client.call('blockUntil(args[0]); return "kept"', gate);
      await until(async () => (await queue.getActiveCount()) === 1);
      cable.freeze();
      writeFileSync(gate, '');
      await until(async () => (await queue.getCompletedCount()) === 1);
      await connection.del(queue.keys.events);
      cable[fault]();
      assert.equal(await result, 'kept');
    },
  );
}

testSiteBoth(
  'a call whose job a restarted Redis has lost is added again, and one that was removed fails',
  async (site) => {
    const [client, { queue }] = [site.client(), site.plain()];
    const removed = rejection(client.call('removed'));
    await (await until(async () => (await queue.getJobs())[0])).remove();
    assert.equal((await removed).code, 'ERR_JOB_LOST');
    const lost = client.call('lost');
    await until(async () => (await queue.count()) === 1);
    await site.redis.kill();
    await site.redis.start();
    site.host('echo');
    assert.equal(await lost, 'lost');
  },
);

testSiteBoth(
  'when Redis dies for good, callers are told, the host says so once, and both can close',
  async (site, kit) => {
    const [host, client] = [site.host('exec', { redisTimeoutMs: 1000 }), site.client({ redisTimeoutMs: 1000 })];
    const [log, gate] = [kit.log(), join(kit.folder(), 'gate')];
    const failure = rejection(client.call('note(args[0], 1); blockUntil(args[1])', log.path, gate));
    await until(() => log.lines().length === 1);
    await site.redis.kill();
    writeFileSync(gate, '');
    assertRedisError(await failure, /has not answered/);
    await until(() => kit.errors.length > 0);
    await Promise.all([host.close(), client.close()]);
    assert.equal(kit.errors.length, 1, kit.errors.join());
    assertRedisError(kit.errors[0], /has not answered/);
  },
);

testSiteBoth('a job that loses its host more than maxStalls times fails', async (site, kit) => {
  const [doomed, log] = [site.command('./jobs.js#exec', '--lock-ms', '500', '--max-stalls', '0'), kit.log()];
  const failure = rejection(site.client().call('note(args[0], 1); spin()', log.path));
  await until(() => log.lines().length === 1);
  doomed.child.kill('SIGKILL');
  site.host('exec', { lockMs: 500, maxStalls: 0 });
  assert.deepEqual([(await failure).code, log.lines().length], ['ERR_JOB_LOST', 1]);
});

testBoth(
  'a rediss: URL works, and a certificate that is not trusted is refused',
  async (kit) => {
    const [key, cert] = ['key', 'cert'].map((name) => join(kit.folder(), name));
    const request = [
      'req',
      '-x509',
      '-newkey',
      'rsa:2048',
      '-nodes',
      '-subj',
      '/CN=test',
      '-addext',
      'subjectAltName=IP:127.0.0.1',
    ];
    execFileSync('openssl', [...request, '-keyout', key, '-out', cert], { stdio: 'ignore' });
    const tls = ['--tls-cert-file', cert, '--tls-key-file', key, '--tls-auth-clients', 'no'];
    const site = await openSite(kit, (port) => ['--port', '0', '--tls-port', port, ...tls]);
    const url = site.redis.url.replace('redis', 'rediss');
    kit.command(['serve', './jobs.js#echo', '--queue', 'work', '--launch', kit.launch], {
      env: { REDIS_URL: url, NODE_EXTRA_CA_CERTS: cert },
    });
    assert.equal(
      await site.client({ connection: { url, tls: { ca: readFileSync(cert) } } }).call('private'),
      'private',
    );
    assertRedisError(await rejection(site.client({ connection: url }).call()), /self.signed certificate/);
  },
  needsPrograms(['redis-server', 'openssl'], 'install them, on Debian with `apt-get install redis-server openssl`'),
);

testSiteBoth(
  'a host whose commands Redis refuses says so once, pauses, and goes on when that ends',
  async (site, kit) => {
    const [client, { connection }] = [site.client(), site.plain()];
    await connection.config('SET', 'min-replicas-to-write', 1);
    site.host('echo');
    await until(() => kit.errors.length > 0);
    await connection.config('SET', 'min-replicas-to-write', 0);
    assert.equal(await client.call(1), 1);
    assertRedisError(kit.errors[0], /NOREPLICAS/);
    assert.ok(Number(/NOREPLICAS:count=(\d+)/.exec(await connection.info('errorstats'))[1]) < 30);
    assert.equal(new Set(kit.errors.map(String)).size, kit.errors.length);
  },
);

// These two start no worker, so the launcher cannot matter.
testSite('a database that does not exist, a keyPrefix and a stray % are refused', async (site) => {
  const { url, port } = site.redis;
  assertRedisError(await rejection(site.client({ connection: `${url}/99` }).submit()), /DB index/);
  assert.equal(await site.plain().queue.count(), 0);
  assert.throws(() => site.client({ connection: { port, keyPrefix: 'app:' } }), /Use the `prefix` option/);
  assert.throws(() => site.client({ connection: url.replace('//', '//:50%off@') }), /Percent-encode/);
});

testSite('without Redis, close() still keeps to its timeoutMs', async (site) => {
  const [client, { queue }] = [site.client({ redisTimeoutMs: 1e6 }), site.plain()];
  const refused = rejection(client.call());
  await until(async () => (await queue.count()) === 1);
  await site.redis.kill();
  await client.close({ timeoutMs: 1 });
  assert.equal((await refused).code, 'ERR_POOL_CLOSED');
});
