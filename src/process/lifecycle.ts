// Every socket, child and timer of warmfork's is unreferenced. This file alone decides whether the program lives on.
import { setInterval } from 'node:timers';
import { MAX_TIMER_MS } from '../../worker-runtime/clock.js';

let holds = 0;
let anchor: NodeJS.Timeout | undefined;

/** Keeps the program alive until a matching `releaseProgram`. */
export function holdProgram(): void {
  if (holds++ === 0) (anchor ??= setInterval(() => {}, MAX_TIMER_MS)).ref();
}

export function releaseProgram(): void {
  if (--holds === 0) anchor?.unref();
}

export async function holdProgramUntil<T>(promise: Promise<T>): Promise<T> {
  holdProgram();
  try {
    return await promise;
  } finally {
    releaseProgram();
  }
}

/** Stops its processes gracefully but stays usable, since a `beforeExit` listener may yet bring more work. */
export interface Restable {
  rest(): Promise<void>;
}

/** Those that have a process at this moment. */
export const running = { pools: new Set<Restable>(), templates: new Set<Restable>() };

let isListening = false;

async function restAll(): Promise<void> {
  await Promise.all([...running.pools].map((pool) => pool.rest()));
  const hasNewWork = holds > 1;
  if (!hasNewWork) await Promise.all([...running.templates].map((template) => template.rest()));
}

/** Makes sure that everything in `running` is put to rest before the program ends of itself. */
export function restBeforeExit(): void {
  if (isListening) return;
  isListening = true;
  process.on('beforeExit', () => {
    if (holds > 0 || running.pools.size + running.templates.size === 0) return;
    holdProgram();
    void restAll().finally(releaseProgram);
  });
}
