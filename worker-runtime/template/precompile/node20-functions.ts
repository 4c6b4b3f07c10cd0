// Node 20's V8 does not cache CommonJS modules. There, a precompiled file gets a `_compile` that does the rest of what
// Node's does with the stored function. Node 20 gets no more releases, so the two cannot drift apart.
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

/** Packages read stacks to find who required them. So this function takes the name and the position of Node's. */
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
      // Node makes a new function for each load.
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
    // A getter, so that other files have no further call on their stack.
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
