// The per-process state behind `warmfork/worker`. It lives on globalThis, because the copy of warmfork that a user's
// module imports need not be the one that runs the process.
import type { Ancestry, ErrorOrigin, Step } from '../protocol/bodies.js';

export interface RunningWorker {
  readonly id: number;
  readonly slot: number;
  ask(name: string, args: unknown[]): Promise<unknown>;
  emit(values: unknown[]): void;
  flush(): void;
  retire(): void;
  jobSignal(): AbortSignal | undefined;
  originOfCallback(): ErrorOrigin | undefined;
}

/** State that exists only while a process is starting. A template keeps it for its whole life. */
export interface StartUp {
  ancestry: Ancestry;
  /** The step that is running. */
  step?: Step;
  /** Whether the function of a `warm` step is running, as opposed to the loading of its module. */
  isWarming?: boolean;
  /** Set only during the preloads. If `error` later ends this process as uncaught, it is reported to the parent. */
  reportIfFatal?(error: Error): void;
}

export interface Context {
  /** Unset in a template and during steps. */
  worker?: RunningWorker;
  /** Unset once a worker takes jobs, or the function of `template.run` is called. */
  startUp?: StartUp;
  afterFork(callback: () => unknown): void;
  /** Set in a precompiled worker. Tells the template what this process has had to compile itself. */
  reportModules?(): void;
}

const KEY = Symbol.for('warmfork.context.v1');

export function currentContext(): Context | undefined {
  return (globalThis as { [KEY]?: Context })[KEY];
}

/** Returns the context, creating it on the first call. Until the steps begin, its `afterFork` does nothing. */
export function ownContext(): Context {
  const context = currentContext() ?? { afterFork() {} };
  Object.defineProperty(globalThis, KEY, { value: context });
  return context;
}
