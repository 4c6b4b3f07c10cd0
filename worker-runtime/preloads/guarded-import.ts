import { clearInterval, setInterval } from 'node:timers';
import { importCache } from './module-caches.js';
import { replace } from './replace.js';

/** An import that loads no further file for this long is taken to wait for something that only a test provides. */
const STALL_MS = 2000;

/**
 * Imports a package in a template. Rejects if the package must not stay there. An error from the package itself is
 * ignored: the test file's process loads it again and gets the error, and what it has loaded so far stays useful.
 */
export async function guardedImport(url: string): Promise<void> {
  let reject!: (error: Error) => void;
  const refused = new Promise((_, onRefused) => (reject = onRefused));
  const registry = Reflect.get(globalThis, 'customElements') as object | undefined;
  const refuse = (): void => reject(new Error('It defines a custom element as it loads, which cannot be undone.'));
  const undo = registry && replace(Reflect.getPrototypeOf(registry)!, 'define', refuse);
  let fileCount = -1;
  const watchdog = setInterval(() => {
    if (fileCount === importCache.size) reject(new Error('It waits for something as it loads.'));
    fileCount = importCache.size;
  }, STALL_MS);
  await Promise.race([refused, import(url).catch(() => {})]).finally(() => clearInterval(watchdog));
  undo?.();
}
