// Names on which start-node.ts, preload.ts and main.ts must agree.

export const INTERNALS_FLAG = '--expose-internals';
export const PRELOAD_FILE = 'runtime-preload.cjs';

/**
 * preload.ts leaves the rest of the runtime on `process` under this key, and main.ts takes it from there. It is not a
 * symbol, because main.ts runs after the user's preloads and so must not call `Symbol.for` or any other built-in.
 */
export const START = 'warmfork.start';

/** On a process's command line, the user's `argv` follows this word. */
export const END_OF_OWN_ARGS = '--';

/** Whether the process may fork later. If so, it has to record what user code does from the very start. */
export type Purpose = 'spawn' | 'fork' | 'fork-under-tsx';

/** The bundle to load: the one built from runtime.ts, or the one built from forking-runtime.ts. */
export const runtimeFileFor = (purpose: Purpose): string =>
  purpose === 'spawn' ? 'runtime-core.cjs' : 'runtime-forking.cjs';
