// Takes functions from Node's modules before user code can replace them.
import { builtinModules } from '../internals.js';
import { originalsOf, shield, type Original } from './shield.js';

type AnyFunction = (...args: unknown[]) => unknown;
type Exports = Record<PropertyKey, unknown>;

const { apply, deleteProperty } = Reflect;
const getBuiltinModule = process.getBuiltinModule.bind(process) as (id: string) => Exports;

/** The C++ half of `fs`, had as mock-fs has it. The permission model refuses it to both. */
function fsBinding(): object {
  const { noDeprecation } = Object.getOwnPropertyDescriptors(process);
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
const ofFiles = [
  ...originalsOf(binding),
  ...originalsOf(getBuiltinModule('fs'), ['openSync', 'readSync', 'writeSync', 'closeSync', 'fstatSync', 'statSync']),
  ...originalsOf(Buffer, ['allocUnsafe', 'concat', 'from', 'isBuffer', 'isEncoding']),
];

/** These two carry frames, so they check only the one function that each needs. */
const OF_FRAMES = new Map([
  ['readSync', originalsOf(binding, ['read'])],
  ['writeSync', originalsOf(binding, ['writeBuffer', 'writeString'])],
]);

/** A function of `fs` that reaches the real files and descriptors, whatever has been mocked since. */
export function takeFileFunction(name: string): AnyFunction {
  return shield(OF_FRAMES.get(name) ?? ofFiles, getBuiltinModule('fs')[name] as AnyFunction);
}

function copyExports(id: string, exports: Exports): Exports {
  const copy = Object.create(exports) as Exports;
  for (const { key, value } of originalsOf(exports)) Object.defineProperty(copy, key, { value, writable: true });
  if (id !== 'child_process') return copy;
  const originals: Original[] = [...ofTicks, ...originalsOf((exports.ChildProcess as AnyFunction).prototype as object)];
  copy.spawn = shield(originals, exports.spawn as AnyFunction);
  return copy;
}

const ofTicks = originalsOf(process, ['nextTick']);

/**
 * For a module that is loaded only on demand. Its functions are taken when Node loads it, whoever asks first. Without
 * Node's table of modules that moment cannot be seen, so it is loaded now.
 */
export function takeWhenLoaded(id: string): () => Exports {
  const builtin = builtinModules()?.map.get(id);
  let taken: Exports | undefined;
  if (!builtin || builtin.loaded) {
    taken = copyExports(id, getBuiltinModule(id));
  } else {
    const load = Reflect.get(builtin, 'compileForInternalLoader');
    builtin.compileForInternalLoader = () => {
      deleteProperty(builtin, 'compileForInternalLoader');
      const exports = apply(load, builtin, []) as Exports;
      taken = copyExports(id, exports);
      return exports;
    };
  }
  return () => {
    const exports = getBuiltinModule(id);
    return taken ?? exports;
  };
}
