// Loads the installed heap-js on demand, so that importing warmfork does not wait for it.
import type * as HeapJs from 'heap-js';
import { describeThrown } from '../../worker-runtime/shared/errors.js';
import { unpackedFolder } from '../../worker-runtime/shared/system/package-files.js';

/** scripts/bundle.js replaces this call with a plain `require`, so that a user's esbuild takes heap-js along. */
declare function requireBundledHeapJs(): typeof HeapJs;

let library: typeof HeapJs | undefined;

function loadLibrary(): typeof HeapJs {
  if (unpackedFolder() !== undefined) return requireBundledHeapJs();
  try {
    return process.getBuiltinModule('node:module').createRequire(import.meta.url)('heap-js') as typeof HeapJs;
  } catch (cause) {
    const advice =
      'If this program is bundled, mark warmfork as external and install it beside the bundle, or bundle it with esbuild.';
    const problem = describeThrown(cause).split('\n')[0];
    throw new Error(`warmfork cannot load its dependency heap-js (${problem}). ${advice}`, { cause });
  }
}

/** Call it when a template has begun to start. The parent is idle then, and may be out of descriptors later. */
export function loadHeapsEarly(): void {
  try {
    library ??= loadLibrary();
  } catch {
    // `createHeap` tries again, and reports the error.
  }
}

export function createHeap<Item>(compare: (a: Item, b: Item) => number): HeapJs.Heap<Item> {
  library ??= loadLibrary();
  return new library.Heap(compare);
}
