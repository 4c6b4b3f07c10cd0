// What `warmfork/worker` talks to. It lives on globalThis, because the copy of warmfork that a user's module imports
// need not be the one that runs the process.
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

/** What a process knows about its own start, until that is over. A template's never is. */
export interface StartUp {
  ancestry: Ancestry;
  /** The step that is running. */
  step?: Step;
  /** Set during the preloads. Passes an error to the parent if it goes on to end this process. */
  reportIfFatal?(error: Error): void;
}

export interface Context {
  /** Unset in a template and during steps. */
  worker?: RunningWorker;
  /** Unset once a worker takes jobs, or the function of `template.run` is called. */
  startUp?: StartUp;
  afterFork(callback: () => unknown): void;
}

const KEY = Symbol.for('warmfork.context.v1');

export function currentContext(): Context | undefined {
  return (globalThis as { [KEY]?: Context })[KEY];
}

/** The first call installs it. Until the steps begin, `afterFork` does nothing. */
export function ownContext(): Context {
  if (!currentContext()) Object.defineProperty(globalThis, KEY, { value: { afterFork() {} } satisfies Context });
  return currentContext()!;
}
