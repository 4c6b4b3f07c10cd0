// Every socket, child and timer of warmfork's is unreferenced. This file alone decides whether the program lives on.
import { setInterval } from 'node:timers';
import { MAX_TIMER_MS } from '../../worker-runtime/shared/clock.js';

let holds = 0;
let anchor: NodeJS.Timeout | undefined;

/** Keeps the program alive until a matching `releaseKeepAlive`. */
export function keepAlive(): void {
  if (holds++ === 0) (anchor ??= setInterval(() => {}, MAX_TIMER_MS)).ref();
}

export function releaseKeepAlive(): void {
  if (--holds === 0) anchor?.unref();
}

export async function keepAliveUntil<T>(promise: Promise<T>): Promise<T> {
  keepAlive();
  try {
    return await promise;
  } finally {
    releaseKeepAlive();
  }
}

/** Stops its processes gracefully but stays usable, since a `beforeExit` listener may yet bring more work. */
export interface Suspendable {
  suspend(): Promise<void>;
}

/** Those that have a process at this moment. */
export const running = { pools: new Set<Suspendable>(), templates: new Set<Suspendable>() };

let isListening = false;

async function suspendAll(): Promise<void> {
  await Promise.all([...running.pools].map((pool) => pool.suspend()));
  const hasNewWork = holds > 1;
  if (!hasNewWork) await Promise.all([...running.templates].map((template) => template.suspend()));
}

/** Makes sure that everything in `running` is put to rest before the program ends of itself. */
export function suspendBeforeExit(): void {
  if (isListening) return;
  isListening = true;
  process.on('beforeExit', () => {
    if (holds > 0 || running.pools.size + running.templates.size === 0) return;
    keepAlive();
    void suspendAll().finally(releaseKeepAlive);
  });
}
