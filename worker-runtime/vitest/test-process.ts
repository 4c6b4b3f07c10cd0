// Runs the worker of Vitest's own `forks` pool on a socket.
import type { Duplex } from 'node:stream';
import type { WorkerGlobalState } from 'vitest';
import type { WorkerRequest, WorkerResponse } from 'vitest/node';
import type * as Worker from 'vitest/worker';
import { defined } from '../shared/assert.js';
import { currentContext } from '../shared/system/context.js';
import { standInForIpc } from './ipc.js';

export type VitestWorker = typeof Worker;
export type Teardown = () => Promise<void>;

/** Vitest's function that connects its worker to `process.send`. */
export type InitForks = (options: {
  runTests: VitestWorker['runBaseTests'];
  setup: VitestWorker['setupEnvironment'];
}) => void;

type Listener = (message: unknown) => void;
type Traces = Parameters<VitestWorker['runBaseTests']>[2];

/**
 * Makes Vitest's worker set up the environment in a template, where there is no connection to Vitest's main process.
 */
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
    const listener = defined(listeners[0], "Vitest's worker listens for messages as soon as `init` has returned");
    listener(start);
  });
}

/** `teardown` is set if the template has set up the environment. `loadInit` needs `process.send`. */
export async function serveVitest(
  worker: VitestWorker,
  loadInit: () => Promise<InitForks>,
  socket: Duplex,
  teardown: Teardown | undefined,
): Promise<void> {
  standInForIpc(socket);
  socket.on('error', () => process.exit(1)).on('end', () => process.kill(process.pid, 'SIGTERM'));

  async function runTests(method: 'run' | 'collect', state: WorkerGlobalState, traces: Traces): Promise<void> {
    const finished = worker.runBaseTests(method, state, traces);
    // The template set up the environment once for all files, so that time is not this file's.
    if (teardown) state.durations.environment = 0;
    // The process will be ended by a signal, so it must report its modules now instead of on exit.
    await finished.finally(() => currentContext()?.reportModules?.());
  }

  // Messages wait until Vitest listens.
  socket.pause();
  (await loadInit())({ runTests, setup: teardown ? () => Promise.resolve(teardown) : worker.setupEnvironment });
  socket.resume();
}
