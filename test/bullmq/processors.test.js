// Living beside other BullMQ code: its processor files, its queues' settings, and other clients' options.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { FlowProducer, Queue, Worker } from 'bullmq';
import { testSite } from '../helpers/bullmq.js';
import { FIXTURES } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

async function runEveryKind(queue, connection) {
  const flows = new FlowProducer({ connection });
  const step = (name, opts) => ({ name, queueName: queue.name, opts });
  const children = [step('child'), step('refuse', { ignoreDependencyOnFailure: true })];
  const jobs = [(await flows.add({ ...step('parent'), children })).job];
  await flows.close();
  for (const name of ['report', 'postpone', 'refuse', 'members']) jobs.push(await queue.add(name, {}, { attempts: 3 }));
  const outcomes = {};
  for (const { id, name } of jobs) {
    await until(async () => (await queue.getJob(id)).finishedOn);
    const { returnvalue, failedReason, progress, data, attemptsMade } = await queue.getJob(id);
    outcomes[name] = { returnvalue, failedReason, progress, data, attemptsMade, ...(await queue.getJobLogs(id)) };
  }
  return outcomes;
}

testSite("a processor file does under `pass: 'job'` what it does in BullMQ's sandbox", async (site, kit) => {
  const { queue, connection } = site.plain();
  const sandbox = new Worker(queue.name, join(FIXTURES, 'processor.js'), {
    connection,
    workerForkOptions: { execArgv: [] },
  });
  const { members: theirs, ...expected } = await runEveryKind(queue, connection).finally(() => sandbox.close());
  assert.deepEqual(expected.report.logs, ['first', 'second']);
  assert.deepEqual(expected.parent.returnvalue, [['from the child'], ['no use'], ['from the child'], 1]);

  for (const serializer of ['msgpack', 'json']) {
    const host = site.host(kit.run(kit.template(), './processor.js', { serializer }), { pass: 'job' });
    const { members: ours, ...actual } = await runEveryKind(queue, connection);
    await host.close();
    assert.deepEqual([actual, ours.returnvalue.others, kit.errors], [expected, theirs.returnvalue.others, []]);
    const missing = theirs.returnvalue.names.filter((name) => !ours.returnvalue.names.includes(name));
    assert.deepEqual(missing, []);
  }
});

testSite("a host and a client leave a queue's limit on events as it is", async (site) => {
  const { connection } = site.plain();
  const queue = new Queue('limited', { connection, streams: { events: { maxLen: 77 } } });
  const limit = () => connection.hget(queue.toKey('meta'), 'opts.maxLenEvents');
  await until(limit);
  await queue.close();
  site.host('echo', { queue: 'limited' });
  assert.deepEqual([await site.client({ queue: 'limited' }).call(1), await limit()], [1, '77']);
});

testSite("node-redis's clients and options are refused", (site) => {
  const socket = { host: '127.0.0.1', port: Number(new URL(site.redis.url).port) };
  const client = { options: { socket }, connect() {}, duplicate() {} };
  for (const connection of [client, { socket }, { url: site.redis.url, database: 2 }])
    assert.throws(() => site.client({ connection }), { code: 'ERR_INVALID_OPTION', message: /node-redis/ });
});
