import { EventEmitter } from 'node:events';
import { rpc, WarmforkError, type Pool, type PoolOptions, type Target, type Template } from '../index.js';
import { invalidOption, warn } from '../support/errors.js';
import { checkOptions, pickRules, signalRule, type Rules } from '../support/options/check-options.js';
import { POOL_RULES } from '../support/options/pool-options.js';
import { checkTemplate } from '../support/options/template-check.js';
import { codeOf, describeThrown } from '../support/shared.js';

const PASSED_TO_POOL = [
  'expose',
  'timeoutMs',
  'graceMs',
  'init',
  'done',
  'serializer',
  'maxMessageBytes',
  'limits',
  'uid',
  'gid',
  'nice',
] as const;

/**
 * The options of `task.with()`. They work as for a pool, except that by default an abort or timeout kills the task at
 * once. Set `graceMs` to give it time to stop.
 */
export interface TaskOptions extends Pick<PoolOptions, (typeof PASSED_TO_POOL)[number]> {
  /** Ends the task with `ABORT_ERR`. */
  signal?: AbortSignal;
}

const TASK_RULES: Rules<TaskOptions> = { ...pickRules(POOL_RULES, PASSED_TO_POOL), signal: signalRule };

/** A task's events, and what their listeners get. */
export interface TaskEvents<Result = unknown> {
  /** The values that the task's function passed to `emit()`. */
  progress: unknown[];
  /** The task has finished and its process has exited. */
  end: [outcome: PromiseSettledResult<Result>];
}

/** Tasks that have been neither joined nor detached. */
const listedTasks = new Set<Task>();
/** Errors that the program has not read, by task id. They become warnings before the program exits. */
const unreadErrors = new Map<number, unknown>();
let lastId = 0;

function warnOf(id: number, error: unknown): void {
  warn(`Task ${id} failed, and was not joined: ${describeThrown(error)}`, 'WARMFORK_TASK');
}

function warnOfUnreadErrors(): void {
  for (const [id, error] of unreadErrors) warnOf(id, error);
  unreadErrors.clear();
}

/** One call of a function, running in a process of its own. */
export class Task<Result = unknown> extends EventEmitter<TaskEvents<Result>> {
  /** The task's id. Ids start at 1 and are never reused within this process. */
  readonly id = ++lastId;
  readonly #pool: Pool;
  readonly #ended: Promise<PromiseSettledResult<Result>>;
  #worker: { id: number; pid: number } | undefined;
  #outcome: PromiseSettledResult<Result> | undefined;
  #owner: 'nobody' | 'joiner' | 'detached' = 'nobody';
  #sentSignal: NodeJS.Signals | undefined;

  /** @internal */
  constructor(template: Template, target: Target, args: unknown[], { signal, ...options }: TaskOptions) {
    super();
    // Do not warn about a failed start or a requested kill, since those reject the call too.
    const onError = (error: Error): void => {
      if (this.#worker && !this.#sentSignal) warn(error);
    };
    this.#pool = rpc(template, target, { ...options, onError }).on('start', (worker) => (this.#worker = worker));
    const onEvent = (...values: unknown[]): boolean => this.emit('progress', ...values);
    this.#ended = this.#finish(this.#pool.with({ signal, onEvent, graceMs: options.graceMs ?? 0 }).call(...args));
    listedTasks.add(this as Task);
  }

  /** The id of the task's process, or undefined until that process is ready. */
  get pid(): number | undefined {
    return this.#worker?.pid;
  }

  /** True until the task has finished and its process has exited. */
  get running(): boolean {
    return this.#outcome === undefined;
  }

  /** The error that the task failed with. Undefined while the task is running, and if it succeeded. */
  get error(): unknown {
    unreadErrors.delete(this.id);
    return this.#outcome?.status === 'rejected' ? (this.#outcome.reason as unknown) : undefined;
  }

  /** Whether `detach()` has been called. */
  get detached(): boolean {
    return this.#owner === 'detached';
  }

  /** Resolves to the result, or rejects with the error, once the process is gone. */
  async join(): Promise<Result> {
    if (this.detached) throw invalidOption(`Task ${this.id} has been detached, and cannot be joined.`);
    this.#owner = 'joiner';
    const outcome = await this.#ended;
    listedTasks.delete(this as Task);
    if (outcome.status === 'fulfilled') return outcome.value;
    throw this.error;
  }

  /** Discards the task's result. The task keeps running, but no longer keeps the program alive, and ends with it. */
  detach(): this {
    if (this.#owner === 'joiner') throw invalidOption(`Task ${this.id} has been joined, and cannot be detached.`);
    this.#owner = 'detached';
    listedTasks.delete(this as Task);
    this.#pool.unref();
    return this;
  }

  /**
   * Sends the task's process a signal, SIGTERM by default. A task that has not started yet is cancelled. Returns false
   * if the task has already ended.
   */
  kill(signal: NodeJS.Signals = 'SIGTERM'): boolean {
    // If there is no worker yet, pass an id that matches none, so that `pool.kill` still validates the signal.
    const wasSent = this.#pool.kill(this.#worker?.id ?? Number.MAX_SAFE_INTEGER, signal);
    if (!this.running || (this.#worker && !wasSent)) return false;
    this.#sentSignal = signal;
    if (!this.#worker) void this.#pool.destroy();
    return true;
  }

  async #finish(call: Promise<Result>): Promise<PromiseSettledResult<Result>> {
    let [outcome] = await Promise.allSettled([call]);
    await this.#pool.close();
    if (outcome.status === 'rejected') outcome = { ...outcome, reason: this.#explain(outcome.reason) };
    this.#outcome = outcome;
    if (outcome.status === 'rejected') this.#noteFailure(outcome.reason);
    // Emit in a microtask, so that a listener's error is an uncaught exception and is not mistaken for the task's.
    queueMicrotask(() => this.emit('end', outcome));
    return outcome;
  }

  #explain(error: unknown): unknown {
    const signal = this.#sentSignal;
    const neverRan = error instanceof WarmforkError && ['ERR_POOL_CLOSED', 'ERR_WORKER_GONE'].includes(error.code);
    if (!signal || !neverRan || error.isFromWorker) return error;
    const details = { pid: this.pid, exitCode: null, signal, reason: 'signal' } as const;
    const message = `Task ${this.id} was killed by ${signal} before it had started.`;
    return new WarmforkError('ERR_WORKER_EXITED', message, details);
  }

  #noteFailure(error: unknown): void {
    const isExpected = this.#sentSignal !== undefined || codeOf(error) === 'ABORT_ERR';
    if (isExpected || this.#owner === 'joiner' || this.listenerCount('end') > 0) return;
    if (this.detached) return warnOf(this.id, error);
    unreadErrors.set(this.id, error);
    process.off('beforeExit', warnOfUnreadErrors).once('beforeExit', warnOfUnreadErrors);
  }
}

type Start = <Result = unknown>(template: Template, target: Target, ...args: unknown[]) => Task<Result>;

interface Tasks extends Start {
  /** Returns a function like `task` that applies `options` to the tasks that it starts. */
  with(this: void, options: TaskOptions): Start;
  /**
   * Lists the tasks that are neither joined nor detached, oldest first. If a task's `running` is false, its `join()`
   * settles at once.
   */
  list(this: void): Task[];
}

function startWith(given?: TaskOptions): Start {
  const options = checkOptions<TaskOptions>(given, TASK_RULES, 'task.with()');
  return (template, target, ...args) => new Task(checkTemplate(template, 'task()'), target, args, options);
}

/** Runs `target(...args)` in a process of its own, made from `template`. */
export const task: Tasks = Object.assign(startWith(), { with: startWith, list: () => [...listedTasks] });
