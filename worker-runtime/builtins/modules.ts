// Saves the functions of Node's modules before user code can replace them.
import { defined } from '../shared/assert.js';
import { afterLoading, builtinModules } from './internals.js';
import { originalsOf, originalsOfLanguage, shield } from './shield.js';

type AnyFunction = (...args: unknown[]) => unknown;
type Exports = Record<PropertyKey, unknown>;

const { apply, defineProperty, deleteProperty } = Reflect;
const getBuiltinModule = process.getBuiltinModule.bind(process) as (id: string) => Exports;

/**
 * The C++ binding of `fs`, obtained as mock-fs does. Empty under the permission model, where mock-fs cannot get the
 * binding either.
 */
function fsBinding(): object {
  const noDeprecation = Object.hasOwn(process, 'noDeprecation');
  try {
    if (!noDeprecation) process.noDeprecation = true;
    return (process as unknown as { binding(name: string): object }).binding('fs');
  } catch {
    return {};
  } finally {
    if (!noDeprecation) deleteProperty(process, 'noDeprecation');
  }
}

const binding = fsBinding();
const fileOriginals = [
  ...originalsOf(binding),
  ...originalsOf(getBuiltinModule('fs'), ['openSync', 'readSync', 'writeSync', 'closeSync', 'fstatSync', 'statSync']),
  ...originalsOf(Buffer, ['allocUnsafe', 'concat', 'from', 'isBuffer', 'isEncoding']),
];

/** These two run for every frame, so for speed each checks only the binding functions that it calls. */
const FRAME_IO_ORIGINALS = new Map([
  ['readSync', originalsOf(binding, ['read'])],
  ['writeSync', originalsOf(binding, ['writeBuffer', 'writeString'])],
]);

/** Returns an `fs` function that uses the real files and descriptors, whatever is mocked later. */
export function takeFileFunction(name: string): AnyFunction {
  return shield(FRAME_IO_ORIGINALS.get(name) ?? fileOriginals, getBuiltinModule('fs')[name] as AnyFunction);
}

const coreOriginals = [...originalsOf(process, ['nextTick']), ...originalsOfLanguage()];

function takeSpawn({ spawn, ChildProcess }: Exports): unknown {
  const childOriginals = originalsOf((ChildProcess as AnyFunction).prototype as object);
  const shielded = shield(coreOriginals, shield(childOriginals, spawn as AnyFunction));
  return (command: string, args: string[], options: { env?: object }) => {
    // Node also passes on inherited properties of `env`, which would include anything added to Object.prototype.
    const env = options.env && { __proto__: null, ...options.env };
    const child = shielded(command, args, { ...options, env }) as Record<'once' | 'emit', AnyFunction>;
    const { once, emit } = child;
    child.once = shield(coreOriginals, (...values) => apply(once, child, values));
    child.emit = shield(coreOriginals, (...values) => apply(emit, child, values));
    return child;
  };
}

function copyExports(id: string, exports: Exports): Exports {
  const copy = { __proto__: exports } as Exports;
  const functions = originalsOf(exports);
  for (let index = 0; index < functions.length; index++) {
    const { key, value } = defined(functions[index], 'the index is below the length');
    defineProperty(copy, key, { __proto__: null, value, writable: true } as PropertyDescriptor);
  }
  if (id === 'child_process') copy.spawn = takeSpawn(exports);
  return copy;
}

/**
 * Returns a getter for the original functions of a lazily loaded module. They are saved when Node first loads the
 * module, whichever code asks for it. Without Node's module table that moment cannot be observed, so the module is
 * loaded at once.
 */
export function takeWhenLoaded(id: string): () => Exports {
  const builtin = builtinModules()?.map.get(id);
  let taken: Exports | undefined;
  if (builtin) afterLoading(builtin, (exports) => (taken = copyExports(id, exports as Exports)));
  else taken = copyExports(id, getBuiltinModule(id));
  const loadNow = shield(coreOriginals, getBuiltinModule);
  return () => {
    const exports = taken ?? loadNow(id);
    return taken ?? exports;
  };
}
