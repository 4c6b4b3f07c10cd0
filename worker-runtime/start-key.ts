/** preload.ts leaves the rest of the runtime on `process` under this key, and main.ts takes it from there. */
export const START = Symbol.for('warmfork.start');
