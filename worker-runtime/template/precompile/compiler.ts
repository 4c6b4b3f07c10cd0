// Compiles modules without running them. V8 keeps a cache of compiled scripts, keyed by their text and name. When Node
// later compiles the same module in a worker it gets that code, so Node's loaders and users' hooks run unchanged.
import Denque from 'denque';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { builtinModules, esmLoader, internal, optionalBinding } from '../../builtins/internals.js';
import type { Addon } from '../../shared/system/addon.js';
import type { Interceptor } from '../fork/recording/interceptor.js';
import { setFlag } from '../../shared/v8-flags.js';
import { JsonFiles } from './json-files.js';
import { CACHES_COMMONJS, Node20Functions, type CompiledFunction } from './node20-functions.js';
import type { Sources } from './sources.js';

interface Contextify {
  compileFunctionForCJSLoader(text: string, path: string, isSea: false, detectsEsm: true): CompiledFunction;
}

interface PackageReader {
  getNearestParentPackageJSON(path: string): unknown;
}

type ModuleWrap = new (url: string, context: undefined, text: string, line: 0, column: 0, id: symbol) => object;

const NOT_JAVASCRIPT = /\.(node|wasm|[cm]?tsx?)$/;

export class Compiler {
  readonly #sources: Sources;
  readonly #addon: Addon;
  readonly #jsonFiles: JsonFiles;
  readonly #node20Functions = CACHES_COMMONJS ? undefined : new Node20Functions();
  /** Compiled modules, by path or URL. V8's cache drops a script once nothing else refers to it. */
  readonly #held = new Map<string, object>();
  /** Modules whose inner functions are still to be compiled, each with the index of the next function. */
  readonly #unfinished = new Denque<{ module: object; from: number }>();
  #allowFlushing: (() => void) | undefined;

  constructor(interceptor: Interceptor, sources: Sources, addon: Addon) {
    this.#jsonFiles = new JsonFiles(interceptor, sources);
    this.#sources = sources;
    this.#addon = addon;
  }

  get hasFunctionsLeft(): boolean {
    return !this.#unfinished.isEmpty();
  }

  /** V8 normally compiles a function at its first call, which each worker would repeat. */
  compileSomeFunctions(): void {
    const next = this.#unfinished.peekFront();
    if (next) next.from = this.#addon.compileInnerFunctions(next.module, next.from);
    if (next?.from === 0) this.#unfinished.shift();
  }

  dropFunctionsLeft(): void {
    this.#unfinished.clear();
  }

  afterFork(): void {
    this.#keepBytecode(false);
  }

  /** `file` is the path of a required module, the URL of an imported one, or a name such as `node:fs`. */
  compile(file: string): void {
    if (file.startsWith('node:')) return this.#compileBuiltin(file.slice('node:'.length));
    const isImported = file.startsWith('file:');
    const path = isImported ? fileURLToPath(file) : file;
    if (path.endsWith('.json')) return this.#jsonFiles.add(path);
    if (NOT_JAVASCRIPT.test(path)) return;
    const text = this.#sources.add(path);
    if (isImported) return this.#compileModule(file, text.replace(/^\uFEFF/, ''));
    const compiled = optionalBinding<Contextify>('contextify').compileFunctionForCJSLoader?.(text, path, false, true);
    if (!compiled) return;
    if (compiled.canParseAsESM) return this.#compileModule(pathToFileURL(path).href, text);
    this.#hold(path, compiled.function);
    // Node looks up the nearest package.json whenever it requires a file. This fills its cache of those lookups.
    internal<PackageReader>('modules/package_json_reader')?.getNearestParentPackageJSON?.(path);
    this.#node20Functions?.add(path, text, compiled);
  }

  /** For an ES module that this process has evaluated: compiles the functions that it has not called. */
  compileRestOf(url: string): void {
    const module = esmLoader()?.loadCache?.get(url)?.module;
    if (module) this.#hold(url, module);
  }

  forget(): void {
    this.#held.clear();
    this.#jsonFiles.forget();
    this.#node20Functions?.clear();
  }

  /** V8 discards bytecode that has not run for a while, and in a template none of it runs. */
  #keepBytecode(keeps: boolean): void {
    if (keeps) return void (this.#allowFlushing ??= setFlag('flush-bytecode', false));
    this.#allowFlushing?.();
    this.#allowFlushing = undefined;
  }

  #hold(key: string, module: object): void {
    this.#keepBytecode(true);
    this.#held.set(key, module);
    this.#unfinished.push({ module, from: 1 });
  }

  #compileBuiltin(id: string): void {
    if (!CACHES_COMMONJS || builtinModules()?.map.get(id)?.loaded !== false) return;
    // Node's modules come with their bytecode, which V8 rejects while any flag differs.
    this.#keepBytecode(false);
    const compiled = optionalBinding<{ compileFunction(id: string): object }>('builtins').compileFunction?.(id);
    if (compiled) this.#hold(id, compiled);
    this.#keepBytecode(true);
  }

  #compileModule(url: string, text: string): void {
    const { ModuleWrap } = optionalBinding<{ ModuleWrap: ModuleWrap }>('module_wrap');
    // `id` is part of the key in V8's cache, and makes `import()` and `import.meta` use Node's own loader.
    const id = optionalBinding<{ source_text_module_default_hdo: symbol }>('symbols').source_text_module_default_hdo;
    if (ModuleWrap && id) this.#hold(url, new ModuleWrap(url, undefined, text, 0, 0, id));
  }
}
