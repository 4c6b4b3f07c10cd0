import { existsSync } from 'node:fs';
import { createRequire, Module } from 'node:module';
import { dirname, isAbsolute, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { codeOf, WarmforkError } from '../shared/errors.js';
import type { FunctionName, Setup } from '../shared/protocol/bodies.js';
import { moveFolder } from '../shared/system/paths.js';
import { findExport, missingExport, targetsIn, type Exports, type Targets, type UserFunction } from './exports.js';
import { hookTypeScript, isTypeScript, toSource } from './typescript/hooks.js';

interface Scope {
  import(specifier: string): Promise<Exports>;
  compile(code: string): (args: unknown[], require: unknown) => Promise<unknown>;
}

// `import()` resolves relative to the file that contains it, so this source is compiled as if it were in the base path.
const SCOPE_SOURCE = `
  exports.import = (specifier) => import(specifier);
  exports.compile = (code) => new (async () => {}).constructor('args', 'require', code);
`;

// Uses `Object.hasOwn`, because the `in` operator would also see what has been added to Object.prototype.
const isInModule = (name: FunctionName): name is Extract<FunctionName, { module: string }> =>
  Object.hasOwn(name, 'module');

/** Loads users' modules as an `import` in the template's base would. */
export class ModuleLoader {
  readonly #file: string;
  readonly #scope: Scope;
  readonly #movedRelease: Setup['movedRelease'];
  /** Node caches modules too, but asking it again costs a new worker about a millisecond. */
  readonly #loaded = new Map<string, Exports>();

  constructor(base: string, movedRelease?: Setup['movedRelease']) {
    this.#movedRelease = movedRelease;
    this.#file = base.endsWith(sep) ? `${base}[warmfork]` : base;
    const module = new Module(this.#file) as Module & { _compile(source: string, file: string): void };
    module._compile(SCOPE_SOURCE, this.#file);
    this.#scope = module.exports as Scope;
  }

  async load(specifier: string): Promise<Exports> {
    const known = this.#loaded.get(specifier);
    if (known) return known;
    const escaped = this.#escape(this.#inRelease(specifier));
    if (isTypeScript(escaped)) hookTypeScript();
    const namespace = await this.#import(escaped);
    this.#loaded.set(specifier, namespace);
    return namespace;
  }

  async find(name: FunctionName): Promise<UserFunction> {
    if (!isInModule(name)) {
      const found = (globalThis as Exports)[name.global];
      if (typeof found === 'function') return found as UserFunction;
      throw new TypeError(`globalThis.${name.global} is not a function. Assign it in an eval step of the template.`);
    }
    const namespace = await this.load(name.module);
    const found = findExport(namespace, name.export ?? 'default');
    if (!found) throw missingExport(name.module, name.export ?? 'default', namespace);
    return found;
  }

  async findTargets(target: FunctionName): Promise<Targets> {
    if (isInModule(target)) return targetsIn(target.module, target.export, await this.load(target.module));
    const found = await this.find(target);
    return (name) => {
      if (name === undefined) return found;
      const message = `"${name}" cannot be called: the pool's target is not in a module.`;
      throw new WarmforkError('ERR_INVALID_OPTION', message);
    };
  }

  evaluate(code: string, args: unknown[]): Promise<unknown> {
    return this.#scope.compile(code)(args, createRequire(this.#file));
  }

  /** In a CommonJS project, Yarn PnP does not install its loader for `import`. Only `require` finds packages there. */
  async #import(specifier: string): Promise<Exports> {
    try {
      return await this.#scope.import(specifier);
    } catch (error) {
      const isPackage = !/^(\.|file:)/.test(specifier);
      if (!process.versions.pnp || !isPackage || codeOf(error) !== 'ERR_MODULE_NOT_FOUND') throw error;
      return { default: createRequire(this.#file)(specifier) as unknown };
    }
  }

  /** After a reload has moved to a new release's folder, points a path in the old folder at the new one. */
  #inRelease(specifier: string): string {
    if (!this.#movedRelease) return specifier;
    if (!specifier.startsWith('file:')) return moveFolder(specifier, ...this.#movedRelease);
    const { search, hash } = new URL(specifier);
    return pathToFileURL(moveFolder(fileURLToPath(specifier), ...this.#movedRelease)).href + search + hash;
  }

  // `import` treats a path as a URL, in which #, ? and % are special, so paths are converted to file URLs.
  #escape(specifier: string): string {
    const isRelative = /^\.\.?[/\\]/.test(specifier);
    if (!isRelative && !isAbsolute(specifier)) return specifier;
    const named = resolve(dirname(this.#file), specifier);
    // A TypeScript program may write `./work.js` for `./work.ts`, as it does in its imports.
    const path = /\.[cm]?js$/.test(named) ? toSource(named) : named;
    return !isRelative || existsSync(path) ? pathToFileURL(path).href : specifier;
  }
}
