// Lets this process load TypeScript without a loader thread. A loader that the user registered takes precedence.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire, Module } from 'node:module';
import { dirname, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { esmLoader, type EsmLoader, type Loaded } from '../../builtins/internals.js';
import { codeOf } from '../../shared/errors.js';
import { transpile } from './transpile.js';

type Context = { parentURL?: string; conditions: string[] };
type Resolve = (specifier: string, context: Context) => unknown;
type ParentModule = { filename?: string | null };

interface ModuleSystem {
  _resolveFilename(this: unknown, request: string, parent: ParentModule | undefined, ...rest: unknown[]): string;
  registerHooks?(hooks: { resolve(specifier: string, context: Context, next: Resolve): unknown }): void;
}

const moduleSystem = Module as unknown as ModuleSystem;

export const isTypeScript = (path: string): boolean => /\.[cm]?ts$/.test(path);

/** Maps an imported path such as `a.js` or `a` to its TypeScript source. Returns it unchanged if there is none. */
export function toSource(path: string): string {
  if (/\.[cm]?js$/.test(path)) {
    const source = path.replace(/js$/, 'ts');
    return !existsSync(path) && existsSync(source) ? source : path;
  }
  if (existsSync(`${path}.js`)) return path;
  return [`${path}.ts`, resolve(path, 'index.ts')].find((source) => existsSync(source)) ?? path;
}

function sourceFor(specifier: string, importer: string | null | undefined): string | undefined {
  if (!importer || !/^\.\.?(\/|$)/.test(specifier)) return undefined;
  const file = importer.startsWith('file:') ? fileURLToPath(importer) : importer;
  const path = resolve(dirname(file), specifier);
  const source = isTypeScript(file) ? toSource(path) : path;
  return source === path ? undefined : source;
}

function importFor(specifier: string, importer: string | undefined): string {
  const source = sourceFor(specifier, importer);
  return source ? pathToFileURL(source).href : specifier;
}

/** Compiled code of imported files that turned out to be CommonJS, by path. Kept until `require` loads them. */
const awaitingRequire = new Map<string, string>();

function compileForImport(url: string): Loaded {
  const path = fileURLToPath(url);
  const source = path.endsWith('.cts') ? '' : transpile(readFileSync(path, 'utf8'), path, 'as written');
  const isModule = path.endsWith('.mts') || /^(import|export)\b(?!\s*\()|\bimport\.meta\b/m.test(source);
  if (isModule) return { format: 'module', source, responseURL: url };
  if (source) awaitingRequire.set(path, source);
  // Given no source, Node loads the file with `require`.
  return { format: 'commonjs', responseURL: url };
}

function hookImports(loader: EsmLoader): void {
  const [resolveUrl, load] = [loader.resolve.bind(loader), loader.load.bind(loader)];
  loader.resolve = (specifier, importer, ...rest) => resolveUrl(importFor(`${specifier}`, importer), importer, ...rest);
  loader.load = (url, context) =>
    load(url, context).catch((error: unknown) => {
      if (codeOf(error) !== 'ERR_UNKNOWN_FILE_EXTENSION' || !isTypeScript(new URL(url).pathname)) throw error;
      return compileForImport(url);
    });
}

function hookRequires(): void {
  const { extensions } = createRequire(process.execPath);
  if (extensions['.ts']) return;
  extensions['.ts'] = extensions['.cts'] = (module, path) => {
    const compiled = awaitingRequire.get(path) ?? transpile(readFileSync(path, 'utf8'), path, 'commonjs');
    awaitingRequire.delete(path);
    (module as unknown as { _compile(source: string, path: string): void })._compile(compiled, path);
  };
}

function mapRequires(): void {
  const resolveFilename = Reflect.get(moduleSystem, '_resolveFilename');
  moduleSystem._resolveFilename = function (request, parent, ...rest) {
    return resolveFilename.call(this, sourceFor(request, parent?.filename) ?? request, parent, ...rest);
  };
}

let isHooked = false;

export function hookTypeScript(): void {
  if (isHooked) return;
  isHooked = true;
  mapRequires();
  if ((process.features as { typescript?: unknown }).typescript && moduleSystem.registerHooks) {
    moduleSystem.registerHooks({
      resolve: (specifier, context, next) =>
        next([...context.conditions].includes('import') ? importFor(specifier, context.parentURL) : specifier, context),
    });
    return;
  }
  const loader = esmLoader();
  if (typeof loader?.load === 'function') hookImports(loader);
  hookRequires();
}
