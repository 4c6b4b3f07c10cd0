// Runs Vitest's worker on a socket, and behaves as a process of its `forks` pool does.
import type { Duplex } from 'node:stream';
import type { WorkerGlobalState } from 'vitest';
import type { WorkerRequest, WorkerResponse } from 'vitest/node';
import type * as Worker from 'vitest/worker';
import { currentContext } from '../shared/system/context.js';
import { standInForIpc } from './ipc.js';

export type VitestWorker = typeof Worker;
export type Teardown = () => Promise<void>;

type Listener = (message: unknown) => void;
type Traces = Parameters<VitestWorker['runBaseTests']>[2];

const PROFILER_FLAG = /^--(prof|cpu-prof|heap-prof|diagnostic-dir)/;

/** Has Vitest set up the environment as it would for a file, in a worker that has no parent to talk to. */
export function setUpInAdvance(worker: VitestWorker, start: WorkerRequest): Promise<Teardown> {
  return new Promise((resolve, reject) => {
    let teardown: Teardown;
    const listeners: Listener[] = [];
    worker.init({
      on: (listener) => listeners.push(listener),
      off() {},
      post: ({ error }: Extract<WorkerResponse, { type: 'started' }>) => (error ? reject(error) : resolve(teardown)),
      setup: async (context) => (teardown = await worker.setupEnvironment(context)),
      runTests() {},
      collectTests() {},
    });
    listeners[0]!(start);
  });
}

/** `teardown` is set if the template has set up the environment. */
export function serveVitest(worker: VitestWorker, socket: Duplex, teardown: Teardown | undefined): void {
  const post = standInForIpc(socket);
  const [exit, kill] = [process.exit.bind(process), process.kill.bind(process)];
  // Without its parent the process has nothing left to do.
  const onError = (error: { code?: string }): void => void (error.code === 'ERR_IPC_CHANNEL_CLOSED' && exit(1));
  process.on('error', onError);
  // A profile is written only if the process exits by itself.
  if (process.execArgv.some((flag) => PROFILER_FLAG.test(flag))) process.on('SIGTERM', () => exit());
  socket.on('error', () => exit(1)).on('end', () => kill(process.pid, 'SIGTERM'));

  async function runFiles(method: 'run' | 'collect', state: WorkerGlobalState, traces: Traces): Promise<void> {
    const finished = worker.runBaseTests(method, state, traces);
    // The template spent that time, once for all files.
    if (teardown) state.durations.environment = 0;
    try {
      await finished;
    } finally {
      // While tests run, Vitest replaces `process.exit` with a function that throws.
      process.exit = exit;
      // The process will be ended by a signal, and so cannot do this as it exits.
      currentContext()?.reportModules?.();
    }
  }

  worker.init({
    on: (listener) => process.on('message', listener),
    off: (listener) => process.off('message', listener),
    post,
    setup: (context) => (teardown ? Promise.resolve(teardown) : worker.setupEnvironment(context)),
    runTests: (state, traces) => runFiles('run', state, traces),
    collectTests: (state, traces) => runFiles('collect', state, traces),
    teardown: () => void (process as NodeJS.EventEmitter).removeAllListeners('message').off('error', onError),
  });
}
