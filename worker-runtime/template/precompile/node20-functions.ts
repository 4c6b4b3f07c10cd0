// Node 20's V8 does not cache CommonJS modules. So there a precompiled file gets a copy of Node's `_compile` that calls
// the stored function instead of compiling one. Node 20 gets no more releases, so the copy cannot become outdated.
import { Module } from 'node:module';
import { dirname } from 'node:path';
import { compileFunction } from 'node:vm';
import { internal, optionValue } from '../../builtins/internals.js';
import { callSites } from '../fork/recording/call-stack.js';

export const CACHES_COMMONJS = Number.parseInt(process.versions.v8) >= 12;

export interface CompiledFunction {
  function: (...args: unknown[]) => unknown;
  canParseAsESM?: boolean;
  sourceMapURL?: string;
}

type Compile = (this: NodeJS.Module, text: string, path: string, format?: string) => unknown;

interface Helpers {
  makeRequireFunction(module: NodeJS.Module): unknown;
  setHasStartedUserCJSExecution(): void;
}

const prototype = Module.prototype as unknown as { _compile: Compile };
const { _compile: nodesCompile } = prototype;

/** Where Node's `_compile` calls a module's function. */
function findCallInNode(): NodeJS.CallSite | undefined {
  const probe = Object.assign(new Module(''), { exports: () => callSites(2)?.[1] });
  return Reflect.apply(nodesCompile, probe, ['return exports()', '']) as NodeJS.CallSite | undefined;
}

/**
 * Packages read stack traces to find who required them. So the new `_compile` has the same name, file, line and column
 * in a stack as Node's own.
 */
function createCompile(begin: (module: NodeJS.Module, args: unknown[]) => unknown[], end: unknown): Compile {
  const site = findCallInNode();
  const call = `${' '.repeat((site?.getColumnNumber() ?? 1) - 1)}apply(run, receiver, values)`;
  const source = `Module.prototype._compile = function (content, filename, format) {
    const { 0: run, 1: receiver, 2: values } = begin(this, arguments), result =\n${call};
    return end(this), result;
  }; return Module.prototype._compile`;
  const position = { filename: site?.getFileName() ?? undefined, lineOffset: (site?.getLineNumber() ?? 3) - 3 };
  const create = compileFunction(source, ['Module', 'apply', 'begin', 'end'], position);
  return Reflect.apply(create, undefined, [{ prototype: {} }, Reflect.apply, begin, end]) as Compile;
}

export class Node20Functions {
  readonly #stored = new Map<string, { text: string; compiled: CompiledFunction }>();
  #isInstalled = false;

  add(path: string, text: string, compiled: CompiledFunction): void {
    if (!this.#isInstalled) this.#install();
    this.#stored.set(path, { text, compiled });
  }

  clear(): void {
    this.#stored.clear();
  }

  #install(): void {
    this.#isInstalled = true;
    // A preload's hook, or a policy manifest, has to see every module.
    if (prototype._compile !== nodesCompile || optionValue('--experimental-policy')) return;
    const helpers = internal<Helpers>('modules/helpers') as Helpers;
    const { kIsExecuting } = internal<{ kIsExecuting: symbol }>('modules/cjs/loader') as { kIsExecuting: symbol };
    const { wrap } = Module;
    const wrapper = (): string => String(Reflect.get(Module, 'wrapper'));
    const usualWrapper = wrapper();

    const begin = (module: NodeJS.Module, args: unknown[]): unknown[] => {
      const [text, path, format] = args as Parameters<Compile>;
      const stored = this.#stored.get(path);
      const isUsual = Module.wrap === wrap && wrapper() === usualWrapper && format !== 'module';
      if (stored?.text !== text || !isUsual) return [nodesCompile, module, args];
      // Use the stored function only once, since Node compiles a new one for each load.
      this.#stored.delete(path);
      const { function: run, sourceMapURL } = stored.compiled;
      const sourceMaps = internal<{ maybeCacheSourceMap(...args: unknown[]): void }>('source_map/source_map_cache');
      if (sourceMapURL) sourceMaps?.maybeCacheSourceMap?.(path, text, module, false, undefined, sourceMapURL);
      helpers.setHasStartedUserCJSExecution();
      Reflect.set(module, kIsExecuting, true);
      return [run, module.exports, [module.exports, helpers.makeRequireFunction(module), module, path, dirname(path)]];
    };
    const compile = createCompile(begin, (module: NodeJS.Module) => Reflect.set(module, kIsExecuting, false));
    const stored = this.#stored;
    // A getter instead of a wrapper, so that files that were not precompiled get no extra frame in their stacks.
    Object.defineProperty(prototype, '_compile', {
      get(this: NodeJS.Module) {
        return stored.has(this.filename) ? compile : nodesCompile;
      },
      set(this: object, value: unknown) {
        Object.defineProperty(this, '_compile', { value, writable: true, enumerable: true, configurable: true });
      },
    });
  }
}
