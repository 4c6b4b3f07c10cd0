import type { PairName } from '../../worker-runtime/shared/system/descriptors.js';
import type { WarmforkError } from '../../worker-runtime/shared/errors.js';
import {
  describeFunction,
  Message,
  Stage,
  type Serve,
  type TakeOver,
} from '../../worker-runtime/shared/protocol/messages.js';
import { type MessageHandler, type Payload } from '../../worker-runtime/shared/frames/payloads.js';
import { decodeValue } from '../../worker-runtime/shared/values/codec.js';
import { startError, startErrorFromExit } from '../support/errors.js';
import type { Exit, OutputHandler, RuntimeProcess } from '../process/runtime-process.js';
import type { TemplateLease } from './template-lease.js';
import { FAILED_START_GRACE_MS } from '../launch/step-runner.js';

/** To serve jobs, or to become a function. */
type Request = TakeOver & Partial<Serve>;

export interface Ending {
  /** What the parent had done to the worker: asked it to stop, or killed it as unwanted or as stuck. */
  order: 'none' | 'stop' | 'kill' | 'stuck';
  /** Set if `done` threw. */
  doneFailure?: { error: unknown };
}

export interface LifeListener {
  /** Gets the frames about jobs. */
  frame: MessageHandler;
  /** Without it, piped output becomes this process's own. */
  output?: OutputHandler;
  ready(): void;
  startFailed(error: WarmforkError | undefined): void;
  exited(exit: Exit, ending: Ending): void;
}

/** Takes one worker from its launch to its exit. The listener hears `startFailed` or `exited`, once and last. */
export class WorkerLifecycle {
  /** Unset while the launcher is at work. */
  process: RuntimeProcess | undefined;
  /** Resolves after the listener's last call. */
  readonly gone: Promise<void>;
  readonly #request: Request;
  readonly #base: string;
  readonly #listener: LifeListener;
  readonly #launch = new AbortController();
  readonly #ending: Ending = { order: 'none' };
  #wasReady = false;
  #startFailure: WarmforkError | undefined;
  #presence: AbortController | undefined;

  constructor(lease: TemplateLease, request: Request, listener: LifeListener) {
    this.#request = request;
    this.#base = lease.launcher.workersBase;
    this.#listener = listener;
    const pairs: PairName[] = this.#servesJobs ? [] : ['socket'];
    this.gone = lease.launch(this.#launch.signal, { pairs, onOutput: listener.output }).then(
      (process) => this.#serve(process),
      (error: WarmforkError) => this.#failStart(error),
    );
  }

  /** Fires once the worker is gone. */
  get signal(): AbortSignal {
    if (!this.#presence) void this.gone.then(() => this.#presence!.abort());
    return (this.#presence ??= new AbortController()).signal;
  }

  get #servesJobs(): boolean {
    return this.#request.workerId !== undefined;
  }

  /** A worker that has begun `init` has the same `graceMs` to finish it and run `done`. */
  stop(graceMs: number): void {
    if (this.#ending.order !== 'none') return;
    this.#ending.order = 'stop';
    if (!this.process) this.#launch.abort();
    else if (!this.#startFailure) this.process.stop(graceMs);
  }

  kill(order: 'kill' | 'stuck'): void {
    this.#ending.order = order;
    if (this.process) this.process.kill();
    else this.#launch.abort();
  }

  async #serve(process: RuntimeProcess): Promise<void> {
    this.process = process;
    process.onMessage = (type, id, payload) => this.#receive(type, id, payload);
    if (this.#launch.signal.aborted) process.kill();
    else process.tell(this.#servesJobs ? Message.serve : Message.takeOver, this.#request);
    const exit = await process.exited;
    if (this.#wasReady) this.#listener.exited(exit, this.#ending);
    else this.#failStart(this.#startFailure ?? startErrorFromExit('the worker', this.#startUpWork(), exit));
  }

  #failStart(error: WarmforkError): void {
    this.#listener.startFailed(this.#ending.order === 'none' ? error : undefined);
  }

  #receive(type: number, id: number, payload: Payload): void {
    if (type === Message.ready) {
      this.#wasReady = true;
      if (this.#ending.order === 'none') this.process!.clearDeadline();
      this.#listener.ready();
    } else if (type !== Message.failed) {
      this.#listener.frame(type, id, payload);
    } else if (this.#wasReady) {
      this.#ending.doneFailure = { error: decodeValue(payload) };
    } else {
      this.#startFailure = startError(this.#describeFailure(id), decodeValue(payload), this.#base);
      this.process!.stop(FAILED_START_GRACE_MS);
    }
  }

  #startUpWork(): string {
    const { target, init } = this.#request;
    const loading = `the loading of ${describeFunction(target)}`;
    return init ? `\`init\` (${describeFunction(init)}) or ${loading}` : loading;
  }

  #describeFailure(stage: number): string {
    const { target, init, done } = this.#request;
    if (stage === Stage.fork) return 'the forked process could not be set up';
    if (stage === Stage.serializer) return 'the `serializer` did not load';
    if (stage === Stage.init && init) return `\`init\` (${describeFunction(init)}) failed`;
    if (stage === Stage.done && done) return `\`done\` (${describeFunction(done)}) did not load`;
    return stage === Stage.afterFork ? 'an afterFork callback failed' : `${describeFunction(target)} did not load`;
  }
}
