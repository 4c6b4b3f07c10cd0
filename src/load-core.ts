// Loads the parent's part of warmfork, from cached bytecode if it can. scripts/split-core.js builds it into the one ES
// module that all entry points import.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';
import { loadWithCodeCache, saveCodeCacheLater } from '../worker-runtime/shared/system/code-cache.js';
import { otherRuntime } from '../worker-runtime/shared/system/platform.js';

export { saveCodeCache } from '../worker-runtime/shared/system/code-cache.js';

/** Undefined if a bundler has moved this code away from the file. */
function findBeside(ownUrl: string, name: string): string | undefined {
  try {
    const file = fileURLToPath(new URL(name, ownUrl));
    return existsSync(file) ? file : undefined;
  } catch {
    // A CommonJS bundle has no URL, and the permission model may forbid the look.
    return undefined;
  }
}

/** `createRequire` must come from an `import`, which a test runner answers with its own loader. */
export function loadCore(
  ownUrl: string,
  name: string,
  createRequire: (url: string) => (path: string) => unknown,
  requireBundled: () => unknown,
): unknown {
  const file = findBeside(ownUrl, name);
  if (file === undefined) return requireBundled();
  // A test runner may load warmfork into a `vm` context. Results and errors must then have that context's classes.
  const isMainContext = Script instanceof Function;
  if (!isMainContext || otherRuntime()) return createRequire(ownUrl)(file);
  const { exports, unsaved } = loadWithCodeCache(file);
  saveCodeCacheLater(unsaved);
  return exports;
}
