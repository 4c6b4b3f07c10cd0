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
  loadCache: Map<string, { module?: object }>;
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
  module?: { setExport?(name: string, value: unknown): void };
  exportKeys?: string[];
  compileForInternalLoader(): unknown;
}

interface BuiltinModules {
  map: Map<string, BuiltinModule>;
  canBeRequiredByUsers?(id: string): boolean;
  allowRequireByUsers?(id: string): void;
  setRealmAllowRequireByUsers?(ids: string[]): void;
}

const { apply, deleteProperty, get } = Reflect;

let builtins: BuiltinModules | undefined;

function findBuiltinModules(): BuiltinModules | undefined {
  const helpers = process.getBuiltinModule('internal/modules/helpers') as
    { loadBuiltinModule?(id: string): { constructor: Partial<BuiltinModules> } | undefined } | undefined;
  const found = helpers?.loadBuiltinModule?.('path')?.constructor;
  const path = found?.map?.get('path');
  const isAsExpected = path?.loaded === true && typeof path.compileForInternalLoader === 'function';
  return isAsExpected ? (found as BuiltinModules) : undefined;
}

/** Node's table of built-in modules. Undefined unless first called while `--expose-internals` is in effect. */
export const builtinModules = (): BuiltinModules | undefined => (builtins ??= findBuiltinModules());

/** Loads one of Node's `internal/` modules. Undefined if it does not exist or internals are not exposed. */
export function internal<Exports>(name: string): Partial<Exports> | undefined {
  return builtinModules()?.map.get(`internal/${name}`)?.compileForInternalLoader() as Partial<Exports> | undefined;
}

/** Calls back once Node has loaded the module, before other code gets its exports. Does not load it. */
export function afterLoading(builtin: BuiltinModule, callback: (exports: unknown) => void): void {
  if (builtin.loaded) return callback(builtin.exports);
  const load = get(builtin, 'compileForInternalLoader');
  builtin.compileForInternalLoader = () => {
    deleteProperty(builtin, 'compileForInternalLoader');
    const exports: unknown = apply(load, builtin, []);
    callback(exports);
    return exports;
  };
}

export function withoutWarnings<Result>(action: () => Result): Result {
  const emitWarning = get(process, 'emitWarning');
  process.emitWarning = () => {};
  try {
    return action();
  } finally {
    process.emitWarning = emitWarning;
  }
}

let internalBinding: ((name: string) => unknown) | undefined;

/** Loading `internal/test/binding` emits a warning and, during preloads, sets two globals. This suppresses both. */
function loadInternalBinding(): typeof internalBinding {
  try {
    return withoutWarnings(
      () => internal<{ internalBinding: typeof internalBinding }>('test/binding')?.internalBinding,
    );
  } finally {
    // Marked as not loaded, so that a program which itself uses `--expose-internals` still gets the warning.
    Object.assign(builtinModules()?.map.get('internal/test/binding') ?? {}, { loaded: false });
    for (const name of ['internalBinding', 'primordials']) deleteProperty(globalThis, name);
  }
}

/** The C++ binding behind one of Node's modules. Throws if internals are not exposed. */
export function binding<Exports>(name: string): Exports {
  internalBinding ??= loadInternalBinding();
  if (!internalBinding) throw new Error('its internal modules cannot be reached');
  return internalBinding(name) as Exports;
}

/** For uses that warmfork can do without. Empty if the binding cannot be reached. */
export function optionalBinding<Exports>(name: string): Partial<Exports> {
  try {
    return binding<Exports>(name);
  } catch {
    return {};
  }
}

/** The value of one of Node's flags. Undefined if it is not known. */
export function optionValue(flag: string): unknown {
  return internal<{ getOptionValue(flag: string): unknown }>('options')?.getOptionValue?.(flag);
}

/**
 * Changes the value that `import { name }` gives for a built-in module. `syncBuiltinESMExports` is not used, because it
 * would also expose the user's patches of other exports to importers.
 */
export function setImportedValue(id: string, name: string, value: unknown): void {
  const builtin = builtinModules()?.map.get(id);
  if (builtin?.exportKeys?.includes(name)) builtin.module?.setExport?.(name, value);
}

export function esmLoader(): EsmLoader | undefined {
  type LoaderModule = { getOrInitializeCascadedLoader(): EsmLoader };
  return internal<LoaderModule>('modules/esm/loader')?.getOrInitializeCascadedLoader?.();
}

/** The CommonJS modules that have been loaded, by path. */
export const requireCache = (): NodeJS.Dict<NodeJS.Module> => createRequire(process.execPath).cache;

/** The URLs of the files that Node's ES module loader has loaded. They include CommonJS files that were imported. */
export const importedFiles = (): string[] =>
  [...(esmLoader()?.loadCache?.keys() ?? [])].filter((url) => url.startsWith('file:'));
