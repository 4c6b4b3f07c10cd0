// Loads the installed heap-js when the first pool is made. By then its template is starting, so nobody waits for this.
import type * as HeapJs from 'heap-js';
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
    throw new Error(`warmfork cannot load its dependency heap-js. ${advice}`, { cause });
  }
}

export function createHeap<Item>(compare: (a: Item, b: Item) => number): HeapJs.Heap<Item> {
  library ??= loadLibrary();
  return new library.Heap(compare);
}
