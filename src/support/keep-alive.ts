// Pools and templates `unref()` their sockets, child processes and timers, and keep the program alive only from here.
import { setInterval } from 'node:timers';
import { MAX_TIMER_MS } from '../../worker-runtime/shared/clock.js';

let holds = 0;
let timer: NodeJS.Timeout | undefined;

/** Keeps the program alive until a matching `releaseKeepAlive`. */
export function keepAlive(): void {
  if (holds++ === 0) (timer ??= setInterval(() => {}, MAX_TIMER_MS)).ref();
}

export function releaseKeepAlive(): void {
  if (--holds === 0) timer?.unref();
}

export async function keepAliveUntil<T>(promise: Promise<T>): Promise<T> {
  keepAlive();
  try {
    return await promise;
  } finally {
    releaseKeepAlive();
  }
}

/** A pool or template that can stop its processes and stay usable, since a `beforeExit` listener may add more work. */
export interface Suspendable {
  suspend(): Promise<void>;
}

/** The pools and templates that currently have at least one process. */
export const running = { pools: new Set<Suspendable>(), templates: new Set<Suspendable>() };

let isListening = false;

async function suspendAll(): Promise<void> {
  await Promise.all([...running.pools].map((pool) => pool.suspend()));
  const hasNewWork = holds > 1;
  if (!hasNewWork) await Promise.all([...running.templates].map((template) => template.suspend()));
}

/** Suspends everything in `running` when the event loop empties, so that processes stop gracefully before the exit. */
export function suspendBeforeExit(): void {
  if (isListening) return;
  isListening = true;
  process.on('beforeExit', () => {
    if (holds > 0 || running.pools.size + running.templates.size === 0) return;
    keepAlive();
    void suspendAll().finally(releaseKeepAlive);
  });
}
