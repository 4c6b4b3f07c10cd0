import PQueue from 'p-queue';

export function untilAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason as Error);
    if (signal.aborted) onAbort();
    signal.addEventListener('abort', onAbort);
    void promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', onAbort));
  });
}

/** Runs `start`, and kills the process if the signal fires meanwhile. */
export async function killingOnAbort<T>(
  process: { kill(): void },
  signal: AbortSignal,
  start: () => Promise<T>,
): Promise<T> {
  const kill = (): void => process.kill();
  signal.addEventListener('abort', kill);
  try {
    return await start();
  } finally {
    signal.removeEventListener('abort', kill);
  }
}

/** Limits how many workers start at once. */
export class StartQueue {
  readonly #starts: PQueue;

  constructor(concurrency: number) {
    this.#starts = new PQueue({ concurrency });
  }

  /**
   * Runs `start` when its turn comes. An abort before then rejects at once. Once `start` is running, it must handle an
   * abort itself.
   */
  schedule<T>(start: () => Promise<T>, signal: AbortSignal): Promise<T> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const onAbort = (): void => reject(signal.reason as Error);
      signal.addEventListener('abort', onAbort);
      void this.#starts.add(async () => {
        signal.removeEventListener('abort', onAbort);
        if (!signal.aborted) await start().then(resolve, reject);
      });
    });
  }
}
