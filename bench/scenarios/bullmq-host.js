import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Queue, QueueEvents, Worker } from 'bullmq';
import { run, template } from 'warmfork';
import { serve } from 'warmfork/bullmq';
import { benchRedis } from '../redis.js';
import { check, median, timeMs, treeMemoryMb } from '../tools.js';
import { workload } from '../workloads/index.js';

const PROCESSOR = fileURLToPath(new URL('../workloads/processor.cjs', import.meta.url));
const { sample, warmUpInputs } = workload('typescript');

const serveWith = (options) => async (queue, connection, workers) => {
  const warm = template(options).require(PROCESSOR);
  for (const source of warmUpInputs) warm.warm(PROCESSOR, { data: { source } });
  const pool = run(warm, PROCESSOR, { max: workers, idle: workers, load: 1 });
  const host = serve(pool, { queue, connection, pass: 'job' });
  await host.ready();
  return () => host.close().then(() => Promise.all([pool.close(), warm.close()]));
};

/** Each resolves to a function that closes it. */
const HOSTS = {
  // The processor reads `process.pid` in the `warm` steps. By default that caution makes each worker run them itself.
  serve: serveWith({}),
  'serve, silenced': serveWith({ silenceCautions: [PROCESSOR] }),
  async sandboxed(queue, connection, workers) {
    const worker = new Worker(queue, PROCESSOR, { connection, concurrency: workers });
    await worker.waitUntilReady();
    return () => worker.close();
  },
};

/** The same plain BullMQ producer feeds both. */
export async function measure(contender, { jobs, crashes, manyWorkers }) {
  const redis = await benchRedis();
  const connection = { host: '127.0.0.1', port: redis.port };
  const [queue, events] = [
    new Queue('work', { connection }),
    new QueueEvents('work', { connection, lastEventId: '0-0' }),
  ];
  const waiting = new Map();
  events.on('completed', ({ jobId, returnvalue }) => waiting.get(jobId)(returnvalue));
  events.on('failed', ({ jobId }) => waiting.get(jobId)());

  let count = 0;
  /** Resolves to the pids that ran them. */
  async function runJobs(kinds) {
    const all = kinds.map((kind) => ({ kind, id: `job${++count}`, pair: sample(count) }));
    const results = all.map(async ({ kind, id, pair }) => {
      const result = await new Promise((resolve) => waiting.set(id, resolve));
      check(result?.output, kind.crashes ? undefined : pair[1]);
      return result?.pid;
    });
    await queue.addBulk(
      all.map(({ kind, id, pair }) => ({ name: 'x', data: { ...kind, source: pair[0] }, opts: { jobId: id } })),
    );
    return Promise.all(results);
  }
  const many = (length, kind = {}) => Array.from({ length }, () => kind);
  async function withHost(workers, action) {
    const close = await HOSTS[contender]('work', connection, workers);
    const figure = await action();
    await close();
    return figure;
  }

  const memoryMb = await withHost(manyWorkers, async () => {
    check(new Set(await runJobs(many(manyWorkers, { holdMs: 1000 }))).size, manyWorkers);
    return treeMemoryMb(redis.pid);
  });
  const jobsPerSecond = await withHost(availableParallelism(), async () => {
    await runJobs(many(jobs / 2));
    return (1000 * jobs) / (await timeMs(() => runJobs(many(jobs))));
  });
  const recoveryMs = await withHost(1, async () => {
    const times = [];
    await runJobs(many(1));
    while (times.length < crashes)
      times.push(await sleep(100).then(() => timeMs(() => runJobs([{ crashes: true }, {}]))));
    return median(times);
  });
  return { jobsPerSecond, recoveryMs, memoryMb };
}
