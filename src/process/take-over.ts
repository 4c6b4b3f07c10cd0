// The parent's side of `template.run`.
import type { Duplex } from 'node:stream';
import { unexpectedFrame } from '../../worker-runtime/protocol/frames.js';
import type { ExitStatus, FunctionName } from '../../worker-runtime/protocol/messages.js';
import { WorkerLife } from '../rpc/worker-life.js';
import { holdProgramUntil, running, type Restable } from './lifecycle.js';
import type { Snapshot } from './snapshot.js';
import { TEMPLATE_GRACE_MS } from './template-process.js';

/** The parent's end of the socket of `template.run`. */
export interface RunSocket extends Duplex {
  /** The process at the other end. */
  readonly pid: number;
  /** Resolves once that process is gone. Never rejects. */
  exited(): Promise<ExitStatus>;
  /** Kills that process and everything that it started, and resolves as `exited` does. */
  kill(): Promise<ExitStatus>;
}

export function takeOver(snapshot: Snapshot, target: FunctionName): Promise<RunSocket> {
  return new Promise((resolve, reject) => {
    const life = new WorkerLife(
      snapshot,
      { target, args: snapshot.sentArgs },
      { frame: unexpectedFrame, ready: () => resolve(handOver(life)), startFailed: reject, exited() {} },
    );
  });
}

function handOver(life: WorkerLife): RunSocket {
  const process = life.process!;
  const program: Restable = {
    async rest() {
      life.stop(TEMPLATE_GRACE_MS);
      await process.exited;
    },
  };
  running.pools.add(program);
  const status = process.exited.then(({ exitCode, signal }) => {
    running.pools.delete(program);
    return { exitCode, signal };
  });
  const exited = (): Promise<ExitStatus> => holdProgramUntil(status);
  const kill = (): Promise<ExitStatus> => {
    life.kill('kill');
    return exited();
  };
  return Object.assign(process.takeSocket(), { pid: process.pid!, exited, kill });
}
