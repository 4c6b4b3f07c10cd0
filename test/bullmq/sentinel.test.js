import assert from 'node:assert/strict';
import { connect } from 'warmfork/bullmq';
import { rejection, testOnce } from '../helpers/harness.js';
import { freePort } from '../helpers/servers.js';

testOnce('an error names the Sentinels that were configured, and no default address', async (kit) => {
  const ports = [await freePort(), await freePort()];
  const sentinels = ports.map((port) => ({ host: '127.0.0.1', port }));
  const connection = { name: 'main', sentinels, sentinelPassword: 'hunter2' };
  const client = connect({ queue: 'work', connection, redisTimeoutMs: 200, onError() {} });
  kit.after(() => client.close({ timeoutMs: 0 }));
  const { code, message } = await rejection(client.call());
  assert.equal(code, 'ERR_REDIS');
  assert.ok(
    message.startsWith(`Redis "main", through the Sentinels at 127.0.0.1:${ports[0]}, 127.0.0.1:${ports[1]},`),
    message,
  );
  assert.doesNotMatch(message, /localhost|:6379\b|hunter2/);
});
