// Caches the results of Node's resolvers for `require` and `import`. Users' hooks run before the cache is consulted, so
// they see every request. A result is used only for exactly the lookup that the template itself made.
import { Module } from 'node:module';
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { builtinModules, afterLoading, internal } from '../../builtins/internals.js';
import { defined } from '../../shared/assert.js';
import type { LoadedModules } from '../../shared/protocol/bodies.js';
import type { Addon } from '../../shared/system/addon.js';
import type { Interceptor } from '../fork/recording/interceptor.js';
import { hasSynchronousHooks, hasVirtualFiles } from './hooks.js';
import { isRelative, withoutPackageMaps } from './relative-imports.js';

type FindPath = (request: string, folders: unknown, isMain?: boolean, conditions?: unknown) => string | false;

interface RequireSystem {
  _findPath: FindPath;
  _pathCache: object;
  _extensions: object;
  _stat: unknown;
  _readPackage: unknown;
}

/** Node's own cache of `import` resolutions, which it consults after the hooks. */
interface ResolveCache {
  serializeKey(this: void, specifier: string, attributes: object): string;
  get(key: string, parentUrl: string): Resolved | undefined;
  set(key: string, parentUrl: string, resolved: Resolved): unknown;
}

interface Resolved {
  url: string;
  format?: string | null;
}

interface StoredImport {
  resolved: Resolved;
  /** Undefined unless the URL names a file. */
  path: string | undefined;
}

const moduleSystem = Module as unknown as RequireSystem;
const { _findPath: findPath, _stat: stat, _readPackage: readPackage } = moduleSystem;

const listExtensions = (): string => Object.keys(moduleSystem._extensions).join('\0');

/** Resolves a `require` with the `require.extensions` of the reporting process. Vitest and transpilers add to those. */
function findPathWith(extensions: string, lookup: string): string | false {
  const [request, ...folders] = lookup.split('\0');
  const added = extensions.split('\0').filter((extension) => !(extension in moduleSystem._extensions));
  // Bypass Node's own cache, which would return this result later for other extensions too.
  const { _pathCache } = moduleSystem;
  moduleSystem._pathCache = Object.create(null) as object;
  for (const extension of added) Reflect.set(moduleSystem._extensions, extension, undefined);
  try {
    return (
      listExtensions() === extensions && findPath(defined(request, 'a lookup begins with its request'), folders, false)
    );
  } finally {
    for (const extension of added) Reflect.deleteProperty(moduleSystem._extensions, extension);
    moduleSystem._pathCache = _pathCache;
  }
}

function resolveImport(specifier: string, parentURL: string): Resolved | undefined {
  type Resolver = { defaultResolve(this: void, specifier: string, context: object): Resolved };
  const defaultResolve = internal<Resolver>('modules/esm/resolve')?.defaultResolve;
  const conditions = internal<{ getDefaultConditions(): unknown }>('modules/esm/utils')?.getDefaultConditions?.();
  if (!defaultResolve || !conditions) return undefined;
  const resolve = (): Resolved => defaultResolve(specifier, { parentURL, conditions, importAttributes: {} });
  return isRelative(specifier) ? withoutPackageMaps(resolve) : resolve();
}

/** Undefined if resolving fails. Node then tries for itself, and throws the error with its usual stack. */
function tryRelativeImport(specifier: string, parentUrl: string): Resolved | undefined {
  try {
    return isRelative(specifier) ? resolveImport(specifier, parentUrl) : undefined;
  } catch {
    return undefined;
  }
}

function entryOf<Value>(map: Map<string, Value>, key: string, Empty: new () => Value): Value {
  const entry = map.get(key) ?? new Empty();
  map.set(key, entry);
  return entry;
}

export class Resolutions {
  readonly #addon: Addon;
  readonly #onMiss: () => void;
  /** Results of `require`, by the extensions and the lookup, as in `LoadedModules.requires`. */
  readonly #paths = new Map<string, Map<string, string>>();
  /** Results of `import`, by the importer's URL and Node's key. */
  readonly #urls = new Map<string, Map<string, StoredImport>>();
  /** The cached paths that this process has checked, and found still to exist. */
  readonly #existing = new Set<string>();
  #missedRequires = new Map<string, Set<string>>();
  #missedImports: LoadedModules['imports'] = [];
  #serializeKey: ResolveCache['serializeKey'] | undefined;

  constructor(interceptor: Interceptor, addon: Addon, onMiss: () => void) {
    this.#addon = addon;
    this.#onMiss = onMiss;
    this.#interceptRequire(interceptor);
    const moduleMap = builtinModules()?.map.get('internal/modules/esm/module_map');
    if (moduleMap) afterLoading(moduleMap, (exports) => this.#interceptImport(interceptor, exports));
  }

  /** Removes and returns the lookups that were not in the cache. */
  takeMisses(): Pick<LoadedModules, 'requires' | 'imports'> {
    const requires: LoadedModules['requires'] = [];
    for (const [extensions, lookups] of this.#missedRequires) requires.push([extensions, [...lookups]]);
    const misses = { requires, imports: this.#missedImports };
    this.#missedRequires = new Map();
    this.#missedImports = [];
    return misses;
  }

  addRequire(extensions: string, lookup: string): void {
    const paths = entryOf(this.#paths, extensions, Map<string, string>);
    const path = findPathWith(extensions, lookup);
    if (path) paths.set(lookup, path);
  }

  addImport(specifier: string, parentURL: string): Resolved | undefined {
    const serializeKey = this.#serializeKey;
    if (!serializeKey) return undefined;
    const resolved = resolveImport(specifier, parentURL);
    if (!resolved) return undefined;
    const path = resolved.url.startsWith('file:') ? fileURLToPath(resolved.url) : undefined;
    entryOf(this.#urls, parentURL, Map<string, StoredImport>).set(serializeKey(specifier, {}), { resolved, path });
    return resolved;
  }

  forget(): void {
    this.#paths.clear();
    this.#urls.clear();
  }

  #exists(path: string): boolean {
    if (!this.#existing.has(path) && this.#addon.fileStamp(path) !== undefined) this.#existing.add(path);
    return this.#existing.has(path);
  }

  #missImport(specifier: string, parentUrl: string): Resolved | undefined {
    this.#missedImports.push([specifier, parentUrl]);
    this.#onMiss();
    return tryRelativeImport(specifier, parentUrl);
  }

  #interceptRequire(interceptor: Interceptor): void {
    const helpers = internal<{ getCjsConditions(): unknown }>('modules/helpers');
    const find = (_target: FindPath, receiver: unknown, args: Parameters<FindPath>): string | false => {
      const [request, folders, isMain, conditions] = args;
      const hasOwnConditions = conditions !== undefined && conditions !== helpers?.getCjsConditions?.();
      const isHooked = moduleSystem._stat !== stat || moduleSystem._readPackage !== readPackage || hasVirtualFiles();
      if (isMain || hasOwnConditions || isHooked || !Array.isArray(folders))
        return Reflect.apply(findPath, receiver, args);
      const lookup = isAbsolute(request) ? request : `${request}\0${folders.join('\0')}`;
      const extensions = listExtensions();
      const stored = this.#paths.get(extensions)?.get(lookup);
      if (stored !== undefined && this.#exists(stored)) return stored;
      const found = Reflect.apply(findPath, receiver, args);
      // A relative folder depends on the working directory.
      const isNew = found && found !== stored && (folders as string[]).every((folder) => isAbsolute(folder));
      if (isNew) entryOf(this.#missedRequires, extensions, Set<string>).add(lookup);
      if (isNew) this.#onMiss();
      return found;
    };
    if (typeof findPath === 'function')
      interceptor.replace(moduleSystem, '_findPath', { value: new Proxy(findPath, { apply: find }) });
  }

  #interceptImport(interceptor: Interceptor, exports: unknown): void {
    const prototype =
      (exports as { ResolveCache?: { prototype: Partial<ResolveCache> } }).ResolveCache?.prototype ?? {};
    const { get, set, serializeKey } = prototype;
    if (!interceptor.isActive || !get || !set || !serializeKey) return;
    // A hook can pass on other conditions, which Node's key leaves out.
    const isHooked = (): boolean => hasSynchronousHooks('resolveHooks') || hasVirtualFiles();
    const keySuffix = (this.#serializeKey = serializeKey)('', {});

    // `import.meta.resolve` passes on whatever it was given as the parent.
    const lookUp = (cache: ResolveCache, key: string, parentUrl: string): Resolved | undefined => {
      const cached = Reflect.apply(get, cache, [key, parentUrl]);
      if (cached || isHooked() || typeof parentUrl !== 'string' || !key.endsWith(keySuffix)) return cached;
      const stored = this.#urls.get(parentUrl)?.get(key);
      const isUsable = stored && (stored.path === undefined || this.#exists(stored.path));
      const found = isUsable ? stored.resolved : this.#missImport(key.slice(0, -keySuffix.length), parentUrl);
      const resolved = found && { __proto__: null, ...found };
      if (resolved) Reflect.apply(set, cache, [key, parentUrl, resolved]);
      return resolved;
    };
    interceptor.replace(prototype, 'get', {
      value(this: ResolveCache, key: string, parentUrl: string) {
        return lookUp(this, key, parentUrl);
      },
    });
  }
}
