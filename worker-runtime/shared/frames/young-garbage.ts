// A received buffer usually dies young, but it takes so little of the heap that no young collection comes to free it.
// V8 would instead collect the whole heap after every 64 MB of such buffers, which costs as much as all the copying.
import { setFlag } from '../v8-flags.js';

type Gc = (options: object) => void;

/** Few enough bytes that the memory which is freed, and then used again, is still in the CPU's cache. */
const COLLECT_EVERY_BYTES = 16 * 2 ** 20;
/** Without a prototype, because V8 also looks for options that are not given. */
const YOUNG_ONLY = { __proto__: null, type: 'minor' };

let gc: Gc | undefined;
let uncollectedBytes = 0;

/** V8 offers `gc` only to a context that is made while its flag is set. The program's own contexts never get it. */
function takeGc(): Gc {
  try {
    const restore = setFlag('expose-gc', true);
    try {
      return process.getBuiltinModule('node:vm').runInNewContext('gc') as Gc;
    } finally {
      restore();
    }
  } catch {
    return () => {}; // Bun and Deno do not let a program set the flag.
  }
}

/** Call it before a buffer is allocated for a large message. */
export function makeRoomFor(bytes: number): void {
  if (uncollectedBytes >= COLLECT_EVERY_BYTES) {
    uncollectedBytes = 0;
    (gc ??= takeGc())(YOUNG_ONLY);
  }
  uncollectedBytes += bytes;
}
