// esbuild keeps a child process and a thread, either of which would rule out forking. It starts them anew when needed.
import { requireCache } from '../../builtins/internals.js';

const paths = new Set<string>();

/** For a copy of esbuild that compiles the user's modules, by the path of its main file. */
export function stopBeforeFork(path: string): void {
  paths.add(path);
}

/** Resolves to whether its process and thread may now be on their way out. */
export async function stopEsbuild(): Promise<boolean> {
  // A process that keeps this one alive is in use: a step has made a context of its own, which must not be broken.
  if (paths.size === 0 || process.getActiveResourcesInfo().includes('ProcessWrap')) return false;
  for (const path of paths) await (requireCache()[path]?.exports as { stop?(): Promise<void> } | undefined)?.stop?.();
  return true;
}
