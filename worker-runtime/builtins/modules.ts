// Takes functions from Node's modules before user code can replace them.
import { builtinModules } from './internals.js';
import { originalsOf, originalsOfLanguage, shield } from './shield.js';

type AnyFunction = (...args: unknown[]) => unknown;
type Exports = Record<PropertyKey, unknown>;

const { apply, defineProperty, deleteProperty } = Reflect;
const getBuiltinModule = process.getBuiltinModule.bind(process) as (id: string) => Exports;

/** The C++ half of `fs`, had as mock-fs has it. The permission model refuses it to both. */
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

const ofNodesCode = [...originalsOf(process, ['nextTick']), ...originalsOfLanguage()];

function takeSpawn({ spawn, ChildProcess }: Exports): unknown {
  const ofChildren = originalsOf((ChildProcess as AnyFunction).prototype as object);
  const shielded = shield(ofNodesCode, shield(ofChildren, spawn as AnyFunction));
  return (command: string, args: string[], options: { env?: object }) => {
    // Node also passes on the variables that `env` inherits, which would be all that was added to Object.prototype.
    const env = options.env && { __proto__: null, ...options.env };
    const child = shielded(command, args, { ...options, env }) as Record<'once' | 'emit', AnyFunction>;
    const { once, emit } = child;
    child.once = shield(ofNodesCode, (...values) => apply(once, child, values));
    child.emit = shield(ofNodesCode, (...values) => apply(emit, child, values));
    return child;
  };
}

function copyExports(id: string, exports: Exports): Exports {
  const copy = { __proto__: exports } as Exports;
  const functions = originalsOf(exports);
  for (let index = 0; index < functions.length; index++) {
    const { key, value } = functions[index]!;
    defineProperty(copy, key, { __proto__: null, value, writable: true } as PropertyDescriptor);
  }
  if (id === 'child_process') copy.spawn = takeSpawn(exports);
  return copy;
}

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
  const loadNow = shield(ofNodesCode, getBuiltinModule);
  return () => {
    const exports = taken ?? loadNow(id);
    return taken ?? exports;
  };
}
