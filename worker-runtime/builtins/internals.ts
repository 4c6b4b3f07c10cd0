// Access to Node's private modules, which list its timers and loaded modules and, on older Nodes, are the only way to
// hook imports without a thread. A process starts with `--expose-internals`, saves the module table, and hides it.
import { createRequire } from 'node:module';

export interface Loaded {
  format: string;
  source?: string | Uint8Array | null;
  responseURL?: string;
}

/** Node's internal ES module loader, as it is in Node 20 and 22. */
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
  /** Set once the module has been loaded with `import`. It holds copies of the exports. */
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

/** Node's table of built-in modules. Undefined unless first called while `--expose-internals` is in effect. */
export function builtinModules(): BuiltinModules | undefined {
  if (builtins) return builtins;
  const helpers = process.getBuiltinModule('internal/modules/helpers') as
    { loadBuiltinModule?(id: string): { constructor: unknown } } | undefined;
  return (builtins = helpers?.loadBuiltinModule?.('path').constructor as BuiltinModules | undefined);
}

/** Loads one of Node's `internal/` modules. Undefined if it does not exist or internals are not exposed. */
export function internal<Exports>(name: string): Partial<Exports> | undefined {
  return builtinModules()?.map.get(`internal/${name}`)?.compileForInternalLoader() as Partial<Exports> | undefined;
}

let internalBinding: ((name: string) => unknown) | undefined;

/** Loading `internal/test/binding` emits a warning and, during preloads, sets two globals. This suppresses both. */
function loadInternalBinding(): typeof internalBinding {
  const emitWarning = Reflect.get(process, 'emitWarning');
  process.emitWarning = () => {};
  try {
    return internal<{ internalBinding(this: void, name: string): unknown }>('test/binding')?.internalBinding;
  } finally {
    process.emitWarning = emitWarning;
    // Marked as not loaded, so that a program which itself uses `--expose-internals` still gets the warning.
    Object.assign(builtinModules()?.map.get('internal/test/binding') ?? {}, { loaded: false });
    for (const name of ['internalBinding', 'primordials']) Reflect.deleteProperty(globalThis, name);
  }
}

/** The C++ binding behind one of Node's modules. Throws if internals are not exposed. */
export function binding<Exports>(name: string): Exports {
  internalBinding ??= loadInternalBinding();
  if (!internalBinding) throw new Error('its internal modules cannot be reached');
  return internalBinding(name) as Exports;
}

/**
 * Changes the value that `import { name }` gives for a built-in module. `syncBuiltinESMExports` is not used, because it
 * would also expose the user's patches of other exports to importers.
 */
export function setImportedValue(id: string, name: string, value: unknown): void {
  const builtin = builtinModules()?.map.get(id);
  if (builtin?.exportKeys?.includes(name)) builtin.module?.setExport(name, value);
}

export function esmLoader(): EsmLoader | undefined {
  type LoaderModule = { getOrInitializeCascadedLoader(): EsmLoader };
  return internal<LoaderModule>('modules/esm/loader')?.getOrInitializeCascadedLoader?.();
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
