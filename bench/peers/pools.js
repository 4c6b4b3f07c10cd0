// Each peer, set up as its docs advise: a fixed size, binary-safe messages, and the fastest way to queue.
// `isDeep` lets a peer send a worker many jobs at once, which the scenarios try both ways.
import cluster from 'node:cluster';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const workerFile = (name) => fileURLToPath(new URL(`workers/${name}.cjs`, import.meta.url));
const DEPTH = 64;

const piscinaLike = (pool) => ({
  call: (input) => pool.run(input),
  move: (bytes) => pool.run(bytes, { transferList: [bytes.buffer] }),
  close: () => pool.destroy(),
});
const piscinaOptions = (workers, isDeep) => ({
  filename: workerFile('function'),
  minThreads: workers,
  maxThreads: workers,
  concurrentTasksPerWorker: isDeep ? DEPTH : 1,
});

const POOLS = {
  piscina: ({ Piscina }, { workers, isDeep }) =>
    piscinaLike(new Piscina({ ...piscinaOptions(workers, isDeep), recordTiming: false })),

  tinypool: ({ Tinypool }, { workers, isDeep, isThreads, maxJobs }) => {
    const runtime = isThreads ? 'worker_threads' : 'child_process';
    const options = { runtime, serialization: 'advanced', isolateWorkers: maxJobs === 1, env: process.env };
    const pool = new Tinypool({ ...piscinaOptions(workers, isDeep), ...options });
    if (!(maxJobs > 1)) return piscinaLike(pool);
    // It has no limit of jobs per worker, but can be told to replace all its workers.
    let count = 0;
    const countJob = () => ++count % (maxJobs * workers) === 0 && pool.recycleWorkers();
    return { ...piscinaLike(pool), call: (input) => pool.run(input).finally(countJob) };
  },

  poolifier: ({ FixedClusterPool, FixedThreadPool }, { workers, isDeep, isThreads, isBinary }) => {
    const options = { enableEvents: false, enableTasksQueue: !isDeep };
    if (!isThreads) cluster.setupPrimary({ serialization: isBinary ? 'advanced' : 'json' });
    const pool = new (isThreads ? FixedThreadPool : FixedClusterPool)(workers, workerFile('poolifier'), options);
    // Sometimes its `destroy` never settles.
    return { call: (input) => pool.execute({ input }), close: () => Promise.race([pool.destroy(), sleep(2000)]) };
  },

  workerpool: ({ default: workerpool }, { workers, isThreads, isBinary }) => {
    const pool = workerpool.pool(workerFile('workerpool'), {
      minWorkers: workers,
      maxWorkers: workers,
      workerType: isThreads ? 'thread' : 'process',
      forkOpts: { serialization: isBinary ? 'advanced' : 'json' },
    });
    return { call: (input) => pool.exec('job', [input]), close: () => pool.terminate(true) };
  },

  'jest-worker': ({ Worker }, { workers, isThreads, isBinary, maxJobs }) => {
    const pool = new Worker(workerFile('named'), {
      numWorkers: workers,
      enableWorkerThreads: isThreads,
      exposedMethods: ['job'],
      forkOptions: { serialization: isBinary ? 'advanced' : 'json' },
      idleMemoryLimit: maxJobs === 1 ? 0 : undefined,
    });
    return { call: (input) => pool.job(input), close: () => pool.end() };
  },

  'worker-farm': ({ default: workerFarm }, { workers, isDeep, isBinary, maxJobs }) => {
    const options = {
      maxConcurrentWorkers: workers,
      maxConcurrentCallsPerWorker: isDeep ? DEPTH : 1,
      maxCallsPerWorker: maxJobs ?? Infinity,
      workerOptions: { serialization: isBinary ? 'advanced' : 'json' },
      autoStart: true,
    };
    const farm = workerFarm(options, workerFile('worker-farm'));
    return { call: promisify(farm), close: () => new Promise((resolve) => workerFarm.end(farm, resolve)) };
  },
};

export async function prepare(_workload, { library, isThreads }) {
  const exports = await import(library);
  return (options) => POOLS[library](exports, { isThreads, ...options });
}
