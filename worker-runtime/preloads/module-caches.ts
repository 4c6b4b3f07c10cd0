// Node's two module caches, for CommonJS and for ES modules. One file can have an entry in both.
import { Module } from 'node:module';
import { fileURLToPath } from 'node:url';
import { currentContext } from '../shared/system/context.js';
import { replace } from './replace.js';

/** An entry of the ES module cache, as in Node's lib/internal/modules/esm/module_job.js. */
interface ModuleJob {
  url: string;
  module?: { getStatus(): number };
  /** The jobs of its static imports. */
  linked?: ArrayLike<ModuleJob> | Promise<ArrayLike<ModuleJob>>;
}

/** V8's `Module::kEvaluated`. */
const EVALUATED = 4;

type Request = [specifier: string, parent: NodeJS.Module | undefined];

interface CommonJsLoader {
  _cache: NodeJS.Dict<NodeJS.Module>;
  _load: (...request: Request) => unknown;
  _resolveFilename: (...request: Request) => string;
}

const { _cache, _load } = Module as unknown as CommonJsLoader;
export const requireCache = _cache;

/** By path, the `require` that first asked for each file. */
const firstRequests = new Map<string, Request>();

/** A Map from a URL to its jobs by import type, but its own methods take a URL and a type. */
export const importCache = currentContext()!.importCache!() as Map<string, Record<string, ModuleJob | undefined>>;

const pathOf = (url: string): string => (url.startsWith('file:') ? fileURLToPath(url) : url);

/** A file that Node has loaded, or has tried to load. */
export interface CachedFile {
  path: string;
  /** Its entry in `requireCache`. */
  required?: NodeJS.Module;
  /** Its keys in `importCache`. */
  urls: string[];
  /** The paths of what it imported or required. */
  imports: string[];
  isEvaluated: boolean;
}

/** Runs `load`, and describes the cache entries that it has made. */
export async function filesCachedBy(load: () => Promise<unknown>): Promise<CachedFile[]> {
  // While Node looks for a module's export names, it makes entries for modules that it may never load.
  const loaded = Object.keys(requireCache).filter((path) => requireCache[path]!.loaded);
  const earlier = new Set([...loaded, ...importCache.keys()]);
  const resolved: [from: string | undefined, path: string][] = [];
  const resolve = (Module as unknown as CommonJsLoader)._resolveFilename;
  const undo = replace(Module, '_resolveFilename', (...request: Request) => {
    const path = Reflect.apply(resolve, Module, request);
    if (!requireCache[path]?.loaded) firstRequests.set(path, request);
    resolved.push([request[1]?.filename, path]);
    return path;
  });
  await load();
  undo();

  const files = new Map<string, CachedFile>();
  const fileAt = (path: string): CachedFile =>
    files.get(path) ?? files.set(path, { path, urls: [], imports: [], isEvaluated: true }).get(path)!;
  for (const [path, required] of Object.entries(requireCache)) {
    if (earlier.has(path) || !required?.loaded) continue;
    const file = Object.assign(fileAt(path), { required });
    file.imports.push(...required.children.map(({ filename }) => filename));
    // In a cycle, a module can finish and keep the unfinished exports of one that then throws.
    file.isEvaluated = required.children.every(({ loaded }) => loaded);
  }
  for (const [url, jobs] of importCache) {
    if (earlier.has(url) || !url.startsWith('file:')) continue;
    for (const job of Object.values(jobs)) {
      if (!job) continue;
      const file = fileAt(pathOf(url));
      const linked = await Promise.resolve(job.linked ?? []).catch(() => []);
      file.urls.push(url);
      file.imports.push(...Array.from(linked, (imported) => pathOf(imported.url)));
      file.isEvaluated &&= job.module?.getStatus() === EVALUATED;
    }
  }
  // What an ES module loads through `createRequire` is in neither cache's list of imports.
  for (const [from, path] of resolved) if (requireCache[path]?.loaded) files.get(from!)?.imports.push(path);
  return [...files.values()];
}

/**
 * Node also remembers which path a `require` led to, and takes an unfinished entry at that path for a circular
 * dependency. It forgets the path only when that `require` finds no entry. So this runs the same `require`
 * again, with a resolver that throws before anything is loaded.
 */
function forgetRequestFor(path: string): void {
  const request = firstRequests.get(path);
  const undo = replace(Module, '_resolveFilename', () => {
    throw new Error('Stopped.');
  });
  try {
    if (request) _load(request[0], request[1]);
  } catch {
    // Stopped, as intended.
  }
  undo();
}

/** After this, Node loads the file afresh. */
export function removeFromCaches({ path, required, urls }: CachedFile): void {
  if (required && delete requireCache[path]) forgetRequestFor(path);
  for (const url of urls) Map.prototype.delete.call(importCache, url);
}

/** Calls `onLookUp` whenever Node is about to look for one of these URLs in its cache. */
export function watchImportCache(onLookUp: (url: string) => void): void {
  const get = Reflect.get(importCache, 'get');
  Object.defineProperty(importCache, 'get', {
    value(...args: [url: string]) {
      onLookUp(args[0]);
      return Reflect.apply(get, importCache, args);
    },
  });
}

/** Until `onLookUp` replaces or removes the entry, code that lists `require.cache` does not see it. */
export function watchRequireCache(path: string, onLookUp: () => void, onReplace: () => void): void {
  Object.defineProperty(requireCache, path, {
    configurable: true,
    enumerable: false,
    get: () => (onLookUp(), requireCache[path]),
    set(replacement: NodeJS.Module) {
      onReplace();
      putInRequireCache(path, replacement);
    },
  });
}

export function putInRequireCache(path: string, value: NodeJS.Module): void {
  Object.defineProperty(requireCache, path, { value, configurable: true, enumerable: true, writable: true });
}
