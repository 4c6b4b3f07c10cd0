// What `warmfork/worker` talks to. It lives on globalThis, because the copy of warmfork that a user's module imports
// need not be the one that runs the process.

export interface RunningWorker {
  readonly id: number;
  readonly slot: number;
  ask(name: string, args: unknown[]): Promise<unknown>;
  emit(values: unknown[]): void;
  flush(): void;
  retire(): void;
  jobSignal(): AbortSignal | undefined;
  /** One of `Origin`. */
  originOfCallback(): number | undefined;
}

export interface Context {
  /** Unset in a template and during steps. */
  worker?: RunningWorker;
  afterFork(callback: () => unknown): void;
}

const KEY = Symbol.for('warmfork.context.v1');

export function currentContext(): Context | undefined {
  return (globalThis as { [KEY]?: Context })[KEY];
}

export function installContext(context: Context): void {
  Object.defineProperty(globalThis, KEY, { value: context });
}
