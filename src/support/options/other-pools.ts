// What warmfork has in place of the options of piscina, tinypool, workerpool, jest-worker and worker-farm.

interface Equivalent {
  /** Set if one of warmfork's options does the same. */
  option?: string;
  /** How that option differs. */
  note?: string;
  /** What to do, for a function that does not take `option`. */
  advice?: string;
}

/** Ignores case, underscores and hyphens. */
export const plainName = (name: string): string => name.toLowerCase().replaceAll(/[_-]/g, '');

const optionOf =
  (owner: string) =>
  (option: string, note?: string): Equivalent => ({
    option,
    note,
    advice: [`warmfork's equivalent is \`${option}\`, an option of ${owner}.`, note].filter(Boolean).join(' '),
  });
const ofPool = optionOf('run()');
const ofJob = optionOf('pool.with()');
const ofTemplate = optionOf('template()');
const instead = (advice: string): Equivalent => ({ advice });

// prettier-ignore
const EQUIVALENTS: [names: string, Equivalent][] = [
  ['maxThreads maxWorkers numWorkers maxConcurrentWorkers', ofPool('max')],
  // These words have other meanings in a pipeline or a queue, so they get no advice there.
  ['workers concurrency size', { option: 'max' }],
  ['min', { option: 'idle' }],
  ['minThreads minWorkers', ofPool('idle')],
  ['idleTimeout', ofPool('stop', "It is in seconds, or a string such as '500ms'.")],
  ['concurrentTasksPerWorker maxConcurrentCallsPerWorker', ofPool('load', 'Add `async: true` to run those jobs at the same time.')],
  ['maxCallsPerWorker', ofPool('maxJobs')],
  ['isolateWorkers', ofPool('maxJobs', 'With 1, each job gets a new process.')],
  ['maxCallTime', ofPool('timeoutMs')],
  ['maxRetries', ofPool('retries')],
  ['maxQueueSize maxConcurrentCalls', ofPool('maxQueue')],
  ['terminateTimeout workerTerminateTimeout abortListenerTimeout forcedKillTime', ofPool('graceMs')],
  ['maxMemoryLimitBeforeRecycle idleMemoryLimit', ofPool('maxMemoryMb', 'It is in megabytes.')],
  ['teardown', ofPool('done')],
  ['serialization', ofPool('serializer')],
  ['autoStart', ofPool('idle', 'That many workers start at once.')],
  ['abortSignal', ofJob('signal')],
  ['taskQueue', ofJob('priority')],
  ['loadBalancer computeWorkerKey workerSchedulingPolicy', ofJob('key', 'Other jobs go to the least loaded worker.')],
  ['forkArgs', ofTemplate('argv')],
  ['emitStdStreams silent', ofTemplate('stdio', "With 'pipe', the pool emits `stdout` and `stderr` events.")],
  ['resourceLimits', ofPool('limits', 'Its `memoryMb` covers the heap, Buffers and native memory.')],
  ['filename', instead("Name the file in the target: run('./work.js#name').")],
  ['workerData setupArgs', instead("Pass values with the template's sendArg(). The pool's `init` function receives them.")],
  ['forkOptions forkOpts workerOptions workerOpts workerThreadOpts', instead("Use the template's options `cwd`, `env`, `execArgv` and `execPath`.")],
  ['runtime workerType enableWorkerThreads', instead('Leave it out: workers are always processes.')],
  ['transferList transfer', instead('Make the Buffer with sharedBuffer(), and it is sent without a copy.')],
  ['closeTimeout', instead('Pass the time to pool.close({ timeoutMs }).')],
  ['niceIncrement', ofPool('nice')],
  ['onCreateWorker onTerminateWorker onChild', instead("Listen for the pool's `start` and `exit` events.")],
  ['exposedMethods', instead('Leave it out: pool.api has every export of the module.')],
  ['recordTiming workerHistogram', instead('Leave it out: pool.stats() always has the timings.')],
  ['atomics useAtomics trackUnmanagedFds stricterFIFO', instead('Leave it out: warmfork needs no such setting.')],
];

export function equivalentOf(name: string): Equivalent | undefined {
  return EQUIVALENTS.find(([names]) => names.toLowerCase().split(' ').includes(plainName(name)))?.[1];
}
