// The parent's side of `template.run`.
import type { Duplex } from 'node:stream';
import type { ExitStatus, FunctionName } from '../../worker-runtime/shared/protocol/bodies.js';
import { runningFunction } from '../launch/assignments.js';
import { TEMPLATE_GRACE_MS } from '../launch/local/template-process.js';
import { keepAliveUntil, running, type Suspendable } from '../support/keep-alive.js';
import type { TemplateLease } from './template-lease.js';
import { WorkerLifecycle } from '../launch/worker-lifecycle.js';

/** The parent's end of the socket of `template.run`. */
export interface RunSocket extends Duplex {
  /** The id of the process at the other end of the socket. */
  readonly pid: number;
  /** Resolves once the process has exited. Never rejects. */
  exited(): Promise<ExitStatus>;
  /** Kills the process and everything that it started, and resolves as `exited()` does. */
  kill(): Promise<ExitStatus>;
}

/** The options of `template.run`. */
export interface RunOptions {
  /** With the template's `stdio: 'pipe'`, this gets the process's output, instead of the parent's stdout and stderr. */
  onOutput?: (stream: 'stdout' | 'stderr', chunk: Buffer) => void;
}

export function takeOver(
  lease: TemplateLease,
  target: FunctionName,
  onOutput: RunOptions['onOutput'],
): Promise<RunSocket> {
  return new Promise((resolve, reject) => {
    const onReady = (): void => resolve(handOver(lifecycle));
    const lifecycle = new WorkerLifecycle(lease, runningFunction({ target, args: lease.sentArgs }), {
      onReady,
      onOutput,
    });
    void lifecycle.gone.then((end) => end.wasReady || reject(end.error));
  });
}

function handOver(lifecycle: WorkerLifecycle): RunSocket {
  const process = lifecycle.knownProcess;
  const program: Suspendable = {
    async suspend() {
      lifecycle.stop(TEMPLATE_GRACE_MS);
      await process.exited;
    },
  };
  running.pools.add(program);
  const status = process.exited.then(({ exitCode, signal }) => {
    running.pools.delete(program);
    return { exitCode, signal };
  });
  const exited = (): Promise<ExitStatus> => keepAliveUntil(status);
  const kill = (): Promise<ExitStatus> => {
    lifecycle.kill('kill');
    return exited();
  };
  return Object.assign(process.takeSocket(), { pid: process.knownPid, exited, kill });
}
