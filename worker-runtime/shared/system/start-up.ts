// Names on which start-node.ts, preload.ts and main.ts must agree.

export const INTERNALS_FLAG = '--expose-internals';

/**
 * preload.ts leaves the rest of the runtime on `process` under this key, and main.ts takes it from there. It is not a
 * symbol, because main.ts runs after the user's preloads and so must not call `Symbol.for` or any other built-in.
 */
export const START = 'warmfork.start';
