// Takes one process from its launch to its exit: a pool's worker, or the process of `template.run`.
import type { Channel } from '../../worker-runtime/shared/channel/channel.js';
import type { WarmforkError } from '../../worker-runtime/shared/errors.js';
import { describeFunction } from '../../worker-runtime/shared/protocol/bodies.js';
import type { Serve, Stage, TakeOver } from '../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../worker-runtime/shared/protocol/messages.js';
import type { PairName } from '../../worker-runtime/shared/system/descriptors.js';
import { encodeValue } from '../../worker-runtime/shared/values/codec.js';
import type { Launcher } from '../launch/launcher.js';
import { FAILED_START_GRACE_MS } from '../launch/step-runner.js';
import { startError, startErrorFromExit } from '../process/exit-errors.js';
import type { Exit, OutputHandler, RuntimeProcess } from '../process/runtime-process.js';
import type { TemplateLease } from './template-lease.js';

/** What the parent has told a worker to do: stop gracefully, or die because it is unwanted (`kill`) or `stuck`. */
export type Command = 'none' | 'stop' | 'kill' | 'stuck';

export interface ExitAfterStart {
  wasReady: true;
  exit: Exit;
  /** Set if `done` threw. */
  doneFailure: { error: unknown } | undefined;
}

export interface FailedStart {
  wasReady: false;
  error: WarmforkError;
}

interface LifecycleListener {
  /** Called once the process exists. Register the handlers for job messages here. */
  onChannel?(channel: Channel): void;
  /** If unset, piped output goes to the parent's stdout and stderr. */
  onOutput?: OutputHandler;
  onReady(): void;
}

export class WorkerLifecycle {
  /** Undefined until the launcher has created the process. */
  process: RuntimeProcess | undefined;
  /** Resolves once no process is left. Never rejects. */
  readonly gone: Promise<ExitAfterStart | FailedStart>;
  order: Command = 'none';
  readonly #request: Serve | TakeOver;
  /** Kept for the process's life, because its steps hold the shared buffers that a forked process has inherited. */
  readonly #launcher: Launcher;
  readonly #launch = new AbortController();
  #wasReady = false;
  #startFailure: WarmforkError | undefined;
  #doneFailure: ExitAfterStart['doneFailure'];
  #goneController: AbortController | undefined;

  constructor(lease: TemplateLease, request: Serve | TakeOver, listener: LifecycleListener) {
    this.#request = request;
    this.#launcher = lease.launcher;
    const pairs: PairName[] = 'workerId' in request ? [] : ['socket'];
    this.gone = lease.launch(this.#launch.signal, { pairs, onOutput: listener.onOutput }).then(
      (process) => this.#runUntilExit(process, listener),
      (error: WarmforkError) => ({ wasReady: false, error }),
    );
  }

  /** Fires once the worker is gone. */
  get signal(): AbortSignal {
    if (!this.#goneController) void this.gone.then(() => this.#goneController!.abort());
    return (this.#goneController ??= new AbortController()).signal;
  }

  /** If the worker is still running `init`, `graceMs` covers both the rest of `init` and `done`. */
  stop(graceMs: number): void {
    if (this.order !== 'none') return;
    this.order = 'stop';
    if (!this.process) this.#launch.abort();
    else if (!this.#startFailure) this.process.stop(graceMs);
  }

  kill(order: 'kill' | 'stuck'): void {
    this.order = order;
    if (this.process) this.process.kill();
    else this.#launch.abort();
  }

  async #runUntilExit(process: RuntimeProcess, listener: LifecycleListener): Promise<ExitAfterStart | FailedStart> {
    const [{ channel }, request] = [(this.process = process), this.#request];
    listener.onChannel?.(channel);
    channel.on(Message.failed, ([stage, error]) => this.#failed(stage, error));
    channel.on(Message.ready, () => {
      this.#wasReady = true;
      if (this.order === 'none') process.clearDeadline();
      listener.onReady();
    });
    if (this.#launch.signal.aborted) process.kill();
    else if ('workerId' in request) channel.send(Message.serve, encodeValue(request));
    else channel.send(Message.takeOver, encodeValue(request));
    const exit = await process.exited;
    if (this.#wasReady) return { wasReady: true, exit, doneFailure: this.#doneFailure };
    const error = this.#startFailure ?? startErrorFromExit('the worker', describeStart(request), exit);
    return { wasReady: false, error };
  }

  #failed(stage: Stage, error: unknown): void {
    if (this.#wasReady) return void (this.#doneFailure = { error });
    this.#startFailure = startError(describeFailure(this.#request, stage), error, this.#launcher.workersBase);
    this.process!.stop(FAILED_START_GRACE_MS);
  }
}

function describeStart({ target, init }: TakeOver & Partial<Serve>): string {
  const loading = `the loading of ${describeFunction(target)}`;
  return init ? `\`init\` (${describeFunction(init)}) or ${loading}` : loading;
}

function describeFailure({ target, init, done }: TakeOver & Partial<Serve>, stage: Stage): string {
  if (stage === 'fork') return 'the forked process could not be set up';
  if (stage === 'serializer') return 'the `serializer` did not load';
  if (stage === 'init' && init) return `\`init\` (${describeFunction(init)}) failed`;
  if (stage === 'done' && done) return `\`done\` (${describeFunction(done)}) did not load`;
  return stage === 'afterFork' ? 'an afterFork callback failed' : `${describeFunction(target)} did not load`;
}
