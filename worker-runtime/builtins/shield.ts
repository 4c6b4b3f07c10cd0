// Node's own functions look some things up at each call: a socket uses `process.nextTick`, and `fs.writeSync` uses the
// binding that mock-fs patches. Saving such a function is not enough, so the originals are put back while it runs. This
// file is also in the bundle's prelude, which is not rewritten, so after loading it must call no built-in method.
import { defined } from '../shared/assert.js';

const { apply, defineProperty, deleteProperty, getOwnPropertyDescriptor, ownKeys, setPrototypeOf } = Reflect;

export interface Original {
  holder: Record<PropertyKey, unknown>;
  key: PropertyKey;
  value: unknown;
}

/**
 * Records the current functions of `holder`. Getters are skipped, since calling one of Node's getters usually loads a
 * module.
 */
export function originalsOf(holder: object, keys: PropertyKey[] = ownKeys(holder)): Original[] {
  const originals: Original[] = [];
  for (let index = 0; index < keys.length; index++) {
    const key = defined(keys[index], 'the list of keys has no holes');
    const value: unknown = getOwnPropertyDescriptor(holder, key)?.value;
    if (typeof value === 'function') originals[originals.length] = { holder, key, value } as Original;
  }
  return originals;
}

/** The methods that Node's sockets and child processes call on functions, arrays and strings. */
export function originalsOfLanguage(): Original[] {
  return [Object, Function, Array, String].flatMap(({ prototype }) => originalsOf(prototype as object));
}

/** Restores any originals that were replaced or deleted, and if there were any, returns a function that undoes this. */
export function putBack(originals: Original[]): (() => void) | undefined {
  let undo: (() => void) | undefined;
  for (let index = 0; index < originals.length; index++) {
    // V8 optimizes a function after its loops have run through many bytes of code. With one long loop, every new worker
    // would start its compiler for this function. So a short loop skips what is unchanged.
    let original = originals[index];
    while (original && original.holder[original.key] === original.value)
      original = ++index < originals.length ? originals[index] : undefined;
    if (!original) break;
    const { holder, key, value } = original;
    const replacement = getOwnPropertyDescriptor(holder, key);
    // A descriptor must not inherit a `get` or `value` from a polluted Object.prototype.
    if (replacement) setPrototypeOf(replacement, null);
    const configurable = replacement?.configurable ?? true;
    defineProperty(holder, key, { __proto__: null, value, writable: true, configurable } as PropertyDescriptor);
    const undoOthers = undo;
    undo = () => {
      if (replacement) defineProperty(holder, key, replacement);
      else deleteProperty(holder, key);
      undoOthers?.();
    };
  }
  return undo;
}

/** Wraps `action` so that it runs with the originals restored. `action` must not run user code. */
export function shield<Args extends unknown[], Result>(
  originals: Original[],
  action: (...args: Args) => Result,
): (...args: Args) => Result {
  return (...args) => {
    const undo = putBack(originals);
    try {
      return apply(action, undefined, args);
    } finally {
      undo?.();
    }
  };
}
