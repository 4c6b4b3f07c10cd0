import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { testOnce } from '../helpers/harness.js';
import { needsSsh, startSshd } from '../helpers/sshd.js';

async function outputOf(program) {
  const { code, stdout, stderr } = await program.closed;
  assert.deepEqual([code, stderr], [0, '']);
  return stdout;
}

testOnce('shell commands give the same results from the worker', async (kit) => {
  const output = await outputOf(kit.example('shell-commands/main.js', ['100']));
  assert.match(output, /this process: .* add up to 42925\.\n.*the worker: .* add up to 42925\.\n$/);
});

testOnce('the single-file program needs only `eval`', async (kit) => {
  assert.equal(await outputOf(kit.example('single-file.js')), 'Under 10000, 6171 takes the most steps: 261.\n');
});

testOnce('CBOR serves as a serializer', async (kit) => {
  assert.equal(await outputOf(kit.example('cbor/main.js')), `${2n ** 70n + 5n}n\n`);
});

testOnce(
  'a pool spreads over two hosts',
  async (kit) => {
    const servers = [await startSshd(kit), await startSshd(kit)];
    const config = join(kit.folder(), 'config');
    const blocks = servers.flatMap(({ settings }, index) => [`Host host${index}`, 'LogLevel error', ...settings]);
    writeFileSync(config, blocks.join('\n'));
    const output = await outputOf(kit.example('two-hosts.js', ['--ssh-config', config, 'host0', 'host1']));
    for (const { port } of servers) assert.match(output, new RegExp(`127.0.0.1:${port} ran \\d+ jobs`));
    assert.match(output, /There are 148933 primes/);
  },
  needsSsh,
);

testOnce('Prometheus metrics count jobs, times and exits', async (kit) => {
  const [, url] = await kit.example('prometheus/main.js', ['0']).printed(/at (\S+)\n/);
  const lines = (await text(await new Promise((resolve) => get(url, { agent: false }, resolve)))).split('\n');
  const target = 'target="globalThis.parse"';
  for (const line of [
    `warmfork_jobs_total{${target},status="fulfilled"} 10`,
    `warmfork_jobs_total{${target},status="rejected"} 2`,
    `warmfork_jobs_unsettled{${target}} 0`,
    `warmfork_job_run_seconds_count{${target}} 12`,
    'warmfork_worker_exits_total{reason="signal"} 1',
    'warmfork_workers 1',
  ]) {
    assert.ok(lines.includes(line), line);
  }
});
