import { existsSync } from 'node:fs';
import { Module } from 'node:module';
import { dirname, isAbsolute, resolve, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { FunctionName } from './protocol/messages.js';

export type UserFunction = (...args: unknown[]) => unknown;

type Exports = Record<string, unknown>;

interface Scope {
  import(specifier: string): Promise<Exports>;
  compile(code: string): (args: unknown[], require: unknown) => Promise<unknown>;
}

// `import()` resolves from the file that it is written in, so these two are compiled as if they stood in the base.
const SCOPE_SOURCE = `
  exports.import = (specifier) => import(specifier);
  exports.compile = (code) => new (async () => {}).constructor('args', 'require', code);
`;

function hasProperties(value: unknown): value is Exports {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

/** Where an export may be: Node sees only some of a CommonJS module's exports, and puts all of them under `default`. */
function holdersIn(namespace: Exports): Exports[] {
  return hasProperties(namespace.default) ? [namespace.default, namespace] : [namespace];
}

function findExport(namespace: Exports, name: string): UserFunction | undefined {
  const own = Object.hasOwn(namespace, name) ? namespace[name] : undefined;
  for (const holder of holdersIn(namespace)) {
    const found = holder[name];
    const isBuiltIn = found === (Function.prototype as unknown as Exports)[name];
    const isShadowed = typeof own === 'function' && own !== found;
    if (typeof found === 'function' && !isBuiltIn && name !== 'constructor' && !isShadowed) {
      return found.bind(holder) as UserFunction;
    }
  }
  return undefined;
}

function missingExport(module: string, name: string, namespace: Exports): Error {
  const names = new Set(holdersIn(namespace).flatMap((holder) => Object.keys(holder)));
  const functions = [...names].filter(
    (candidate) => candidate !== 'module.exports' && findExport(namespace, candidate),
  );
  const offer = functions.length > 0 ? `It exports these functions: ${functions.join(', ')}` : 'It exports no function';
  return new TypeError(`${module} exports no function named "${name}". ${offer}.`);
}

/** Loads users' modules as an `import` in the template's base would. */
export class ModuleLoader {
  readonly #file: string;
  readonly #scope: Scope;
  /** Node caches modules too, but asking it again costs a new worker about a millisecond. */
  readonly #loaded = new Map<string, Exports>();

  constructor(base: string) {
    this.#file = base.endsWith(sep) ? `${base}[warmfork]` : base;
    const module = new Module(this.#file) as Module & { _compile(source: string, file: string): void };
    module._compile(SCOPE_SOURCE, this.#file);
    this.#scope = module.exports as Scope;
  }

  async load(specifier: string): Promise<Exports> {
    if (!this.#loaded.has(specifier)) this.#loaded.set(specifier, await this.#scope.import(this.#escape(specifier)));
    return this.#loaded.get(specifier)!;
  }

  async find(name: FunctionName): Promise<UserFunction> {
    if ('global' in name) {
      const found = (globalThis as Exports)[name.global];
      if (typeof found === 'function') return found as UserFunction;
      throw new TypeError(`globalThis.${name.global} is not a function. Assign it in an eval step of the template.`);
    }
    const namespace = await this.load(name.module);
    const found = findExport(namespace, name.export ?? 'default');
    if (!found) throw missingExport(name.module, name.export ?? 'default', namespace);
    return found;
  }

  evaluate(code: string, args: unknown[]): Promise<unknown> {
    return this.#scope.compile(code)(args, Module.createRequire(this.#file));
  }

  // `import` reads a path as a URL, in which #, ? and % mean something else.
  #escape(specifier: string): string {
    const isRelative = /^\.\.?[/\\]/.test(specifier);
    if (!isRelative && !isAbsolute(specifier)) return specifier;
    const path = resolve(dirname(this.#file), specifier);
    return !isRelative || existsSync(path) ? pathToFileURL(path).href : specifier;
  }
}
