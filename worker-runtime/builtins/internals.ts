// Node's private modules. They list its timers and loaded modules, and on older Nodes they alone offer hooks without a
// thread. A process starts with `--expose-internals`, takes the table of those modules, and hides them again.
import { createRequire } from 'node:module';

export interface Loaded {
  format: string;
  source?: string | Uint8Array | null;
  responseURL?: string;
}

/** The members are those of Node 20 and 22. */
export interface EsmLoader {
  loadCache: Map<string, unknown>;
  resolve(specifier: string, parentUrl: string | undefined, ...rest: unknown[]): unknown;
  load(url: string, context: unknown): Promise<Loaded>;
  defaultResolve(...args: unknown[]): unknown;
  setCustomizations?(customizations: object): void;
}

/** As in Node's lib/internal/bootstrap/realm.js. */
export interface BuiltinModule {
  loaded: boolean;
  exports: unknown;
  /** Set once the module has been imported. It holds copies of the exports. */
  module?: { setExport(name: string, value: unknown): void };
  exportKeys?: string[];
  compileForInternalLoader(): unknown;
}

interface BuiltinModules {
  map: Map<string, BuiltinModule>;
  canBeRequiredByUsers(id: string): boolean;
  allowRequireByUsers(id: string): void;
  setRealmAllowRequireByUsers(ids: string[]): void;
}

let builtins: BuiltinModules | undefined;

/** Must first be called while the flag is in effect. Undefined in a process without it. */
export function builtinModules(): BuiltinModules | undefined {
  if (builtins) return builtins;
  const helpers = process.getBuiltinModule('internal/modules/helpers') as
    { loadBuiltinModule?(id: string): { constructor: unknown } } | undefined;
  return (builtins = helpers?.loadBuiltinModule?.('path').constructor as BuiltinModules | undefined);
}

/** Undefined if this Node has no such module, or does not show it. */
export function internal<Exports>(name: string): Partial<Exports> | undefined {
  return builtinModules()?.map.get(`internal/${name}`)?.compileForInternalLoader() as Partial<Exports> | undefined;
}

let internalBinding: ((name: string) => unknown) | undefined;

/** The module that offers bindings warns as it loads, and during preloads it also sets two globals. */
function loadInternalBinding(): typeof internalBinding {
  const emitWarning = Reflect.get(process, 'emitWarning');
  process.emitWarning = () => {};
  try {
    return internal<{ internalBinding(this: void, name: string): unknown }>('test/binding')?.internalBinding;
  } finally {
    process.emitWarning = emitWarning;
    // A program that has the flag itself then loads it afresh, and gets its warning.
    Object.assign(builtinModules()?.map.get('internal/test/binding') ?? {}, { loaded: false });
    for (const name of ['internalBinding', 'primordials']) Reflect.deleteProperty(globalThis, name);
  }
}

/** The C++ half of one of Node's modules. Throws if it cannot be had. */
export function binding<Exports>(name: string): Exports {
  internalBinding ??= loadInternalBinding();
  if (!internalBinding) throw new Error('its internal modules cannot be reached');
  return internalBinding(name) as Exports;
}

/** Changes what `import { name }` gives for a built-in module. `syncBuiltinESMExports` would also publish users' patches. */
export function setImportedValue(id: string, name: string, value: unknown): void {
  const builtin = builtinModules()?.map.get(id);
  if (builtin?.exportKeys?.includes(name)) builtin.module?.setExport(name, value);
}

export function esmLoader(): EsmLoader | undefined {
  return internal<{ getOrInitializeCascadedLoader(): EsmLoader }>(
    'modules/esm/loader',
  )?.getOrInitializeCascadedLoader?.();
}

/** The CommonJS modules that have been loaded, by path. */
export const requireCache = (): NodeJS.Dict<NodeJS.Module> => createRequire(process.execPath).cache;

/** The URLs of the files that have been imported as ES modules. */
export function importedFiles(): string[] {
  const { fileURLToPath } = process.getBuiltinModule('node:url');
  const required = requireCache();
  const urls = [...(esmLoader()?.loadCache?.keys() ?? [])];
  return urls.filter((url) => url.startsWith('file:') && !(fileURLToPath(url) in required));
}
