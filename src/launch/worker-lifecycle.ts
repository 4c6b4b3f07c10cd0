// Takes one process from its launch to its exit: a worker of a pool or a cluster, or the process of `template.run`.
import type { Channel } from '../../worker-runtime/shared/channel/channel.js';
import type { WarmforkError } from '../../worker-runtime/shared/errors.js';
import type { Stage } from '../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../worker-runtime/shared/protocol/messages.js';
import type { ProcessExtras } from '../process/create-process.js';
import { startError, startErrorFromExit } from '../process/exit-errors.js';
import type { Exit, OutputHandler, RuntimeProcess } from '../process/runtime-process.js';
import { defined } from '../support/errors.js';
import type { Assignment } from './assignments.js';
import type { Launcher } from './launcher.js';
import { FAILED_START_GRACE_MS } from './step-runner.js';

/** scripts/split-core.js provides it. The CommonJS build has no cache. */
declare const saveOwnCodeCache: (() => void) | undefined;

/** How the parent has asked a worker to end: gracefully (`stop`), or at once because it is unwanted (`kill`) or `stuck`. */
export type EndRequest = 'none' | 'stop' | 'kill' | 'stuck';

/** A template, with the handles that each of its workers gets. */
interface WorkerSource {
  readonly launcher: Launcher;
  launch(signal: AbortSignal, extras: Omit<ProcessExtras, 'handles'>): Promise<RuntimeProcess>;
}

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
  endRequest: EndRequest = 'none';
  readonly assignment: Assignment;
  /** Kept for the process's life, because its steps hold the shared buffers that a forked process has inherited. */
  readonly #launcher: Launcher;
  readonly #launch = new AbortController();
  #wasReady = false;
  #startFailure: WarmforkError | undefined;
  #doneFailure: ExitAfterStart['doneFailure'];
  #goneController: AbortController | undefined;

  constructor(source: WorkerSource, assignment: Assignment, listener: LifecycleListener) {
    this.assignment = assignment;
    this.#launcher = source.launcher;
    this.gone = source.launch(this.#launch.signal, { ...assignment.extras, onOutput: listener.onOutput }).then(
      (process) => this.#runUntilExit(process, listener),
      (error: WarmforkError) => ({ wasReady: false, error }),
    );
  }

  /** The process, for callers that have already heard from it. */
  get knownProcess(): RuntimeProcess {
    return defined(this.process, 'a worker sends nothing before its launch has ended');
  }

  /** Fires once the worker is gone. */
  get signal(): AbortSignal {
    if (this.#goneController) return this.#goneController.signal;
    const controller = (this.#goneController = new AbortController());
    void this.gone.then(() => controller.abort());
    return controller.signal;
  }

  /** If the worker is still running `init`, `graceMs` covers both the rest of `init` and `done`. */
  stop(graceMs: number): void {
    if (this.endRequest !== 'none') return;
    this.endRequest = 'stop';
    if (!this.process) this.#launch.abort();
    else if (!this.#startFailure) this.process.stop(graceMs);
  }

  kill(why: 'kill' | 'stuck'): void {
    this.endRequest = why;
    if (this.process) this.process.kill();
    else this.#launch.abort();
  }

  async #runUntilExit(process: RuntimeProcess, listener: LifecycleListener): Promise<ExitAfterStart | FailedStart> {
    this.process = process;
    const { channel } = process;
    listener.onChannel?.(channel);
    channel.on(Message.failed, ([stage, error]) => this.#failed(stage, error));
    channel.on(Message.ready, () => {
      this.#wasReady = true;
      if (this.endRequest === 'none') process.clearDeadline();
      listener.onReady();
      // By now V8 has compiled what a start needs.
      if (typeof saveOwnCodeCache === 'function') saveOwnCodeCache();
    });
    if (this.#launch.signal.aborted) process.kill();
    else this.assignment.begin(process);
    const exit = await process.exited;
    if (this.#wasReady) return { wasReady: true, exit, doneFailure: this.#doneFailure };
    const error = this.#startFailure ?? startErrorFromExit('the worker', this.assignment.startDescription, exit);
    return { wasReady: false, error };
  }

  #failed(stage: Stage, error: unknown): void {
    if (this.#wasReady) return void (this.#doneFailure = { error });
    this.#startFailure = startError(this.assignment.describeFailure(stage), error, this.#launcher.workersBase);
    this.knownProcess.stop(FAILED_START_GRACE_MS);
  }
}
