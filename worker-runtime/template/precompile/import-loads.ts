// Caches what Node's ES module loader finds out about a file: its format, its text, and for CommonJS the names of its
// exports. For a large package, finding these takes longer than running the package.
import { Module } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { esmLoader, internal, optionalBinding, requireCache, type Loaded } from '../../builtins/internals.js';
import type { Interceptor } from '../fork/recording/interceptor.js';
import { mayChangeImportedSources } from './hooks.js';
import type { Sources } from './sources.js';

interface LoadContext {
  format?: string | null;
  importAttributes?: { type?: string };
}

type Load = (url: string, context?: LoadContext) => Loaded | Promise<Loaded>;

interface StoredLoad {
  path: string;
  text: string;
  /** The format that the resolver gave. */
  givenFormat: LoadContext['format'];
  loaded: Loaded;
  isAsynchronous: boolean;
  exportNames: Set<string> | undefined;
}

/** Node finds the exports of a smaller file quickly enough. */
const LEX_FROM_LENGTH = 50_000;

/** Undefined if the file re-exports another, since Node then has to resolve that one. */
function findExportNames(text: string): Set<string> | undefined {
  type Lexer<Result> = { parse(this: void, text: string): Result };
  const native = optionalBinding<Lexer<[Set<string>, string[]]>>('cjs_lexer').parse?.(text);
  const lexer = internal<Lexer<{ exports: string[]; reexports: string[] }>>('deps/cjs-module-lexer/lexer');
  const found = native ? { exports: native[0], reexports: native[1] } : lexer?.parse?.(text);
  return found?.reexports.length === 0 ? new Set(found.exports) : undefined;
}

/**
 * Creates the `require.cache` entry before Node does, with the export names filled in, so that Node skips its lexer.
 */
function offerExportNames(path: string, names: Set<string>): void {
  type Symbols = { kModuleExportNames: symbol; kIsCachedByESMLoader: symbol };
  const { kModuleExportNames, kIsCachedByESMLoader } = internal<Symbols>('modules/cjs/loader') ?? {};
  if (!kModuleExportNames || !kIsCachedByESMLoader) return;
  const cache = requireCache();
  if (!cache[path]) {
    const paths = (Module as unknown as { _nodeModulePaths(folder: string): string[] })._nodeModulePaths(dirname(path));
    cache[path] = Object.assign(new Module(path), { filename: path, paths });
    Reflect.set(cache[path], kIsCachedByESMLoader, true);
  }
  const entry = cache[path] as unknown as Record<symbol, unknown>;
  entry[kModuleExportNames] ??= new Set(names);
}

export class ImportLoads {
  readonly #interceptor: Interceptor;
  readonly #sources: Sources;
  readonly #stored = new Map<string, StoredLoad>();
  #load: Load | undefined;

  constructor(interceptor: Interceptor, sources: Sources) {
    this.#interceptor = interceptor;
    this.#sources = sources;
  }

  async add(url: string, givenFormat: LoadContext['format']): Promise<void> {
    if (mayChangeImportedSources() || this.#stored.has(url)) return;
    const path = fileURLToPath(url);
    const text = this.#sources.add(path);
    const load = (this.#load ??= this.#intercept());
    if (!load) return;
    const result = load(url, { format: givenFormat, importAttributes: {} });
    const loaded = await result;
    if (loaded.format !== 'module' && loaded.format !== 'commonjs') return;
    const needsNames = loaded.format === 'commonjs' && text.length >= LEX_FROM_LENGTH;
    this.#stored.set(url, {
      path,
      text,
      givenFormat,
      // Node gives the bytes, and later decodes them without their byte order mark.
      loaded: { ...loaded, source: loaded.source && text.replace(/^\uFEFF/, '') },
      isAsynchronous: result instanceof Promise,
      exportNames: needsNames ? findExportNames(text) : undefined,
    });
  }

  forget(): void {
    this.#stored.clear();
  }

  /** Returns Node's original `load`, or undefined if this Node's loader cannot be reached. */
  #intercept(): Load | undefined {
    const loader = esmLoader();
    if (!loader) return undefined;
    const prototype = Object.getPrototypeOf(loader) as { load: Load };
    const { load } = prototype;
    const apply = (_target: Load, receiver: unknown, args: Parameters<Load>): ReturnType<Load> => {
      const stored = receiver === loader ? this.#find(...args) : undefined;
      if (!stored) return Reflect.apply(load, receiver, args);
      if (stored.exportNames) offerExportNames(stored.path, stored.exportNames);
      const loaded = { __proto__: null, ...stored.loaded };
      return stored.isAsynchronous ? Promise.resolve(loaded) : loaded;
    };
    this.#interceptor.replace(prototype, 'load', { value: new Proxy(load, { apply }) });
    return load.bind(loader);
  }

  #find(url: string, { format, importAttributes }: LoadContext = {}): StoredLoad | undefined {
    const stored = this.#stored.get(url);
    if (!stored || format !== stored.givenFormat || Object.keys(importAttributes ?? {}).length > 0) return undefined;
    return !mayChangeImportedSources() && this.#sources.unchanged(stored.path) === stored.text ? stored : undefined;
  }
}
