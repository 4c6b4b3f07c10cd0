// esbuild keeps a child process and a thread, and either prevents forking. Once stopped, esbuild restarts on demand.
import { requireCache } from '../../builtins/internals.js';

const paths = new Set<string>();

/** Registers a copy of esbuild, by the path of its main file, for `stopEsbuild` to stop. */
export function stopBeforeFork(path: string): void {
  paths.add(path);
}

/** Resolves to true if esbuild was told to stop. Its process and thread may take a moment longer to end. */
export async function stopEsbuild(): Promise<boolean> {
  // If a child process keeps the event loop alive, a step has created an esbuild context. Stopping esbuild would break
  // that context.
  if (paths.size === 0 || process.getActiveResourcesInfo().includes('ProcessWrap')) return false;
  for (const path of paths) await (requireCache()[path]?.exports as { stop?(): Promise<void> } | undefined)?.stop?.();
  return true;
}
