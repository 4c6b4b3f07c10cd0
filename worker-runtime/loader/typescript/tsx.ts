// On Nodes without synchronous module hooks that tsx can use, tsx runs its hooks on a loader thread, which prevents
// forking. So a template runs those hooks on its main thread, with the `Hooks` class that the loader thread would use.
import { Module } from 'node:module';
import { esmLoader, internal, requireCache, type Loaded } from '../../builtins/internals.js';
import { assert, defined } from '../../shared/assert.js';
import { stopBeforeFork } from './esbuild-service.js';

interface Hooks {
  addCustomLoader(url: string, exports: unknown, data: unknown): unknown;
  register(...args: unknown[]): unknown;
  resolve(...args: unknown[]): unknown;
  load(url: string, context: unknown): Promise<Loaded>;
  importMetaInitialize(...args: unknown[]): unknown;
}

/** The URL of the hooks that tsx has asked to register. */
let heldUrl: string | undefined;

const hooksClass = () => internal<{ Hooks: new () => Hooks }>('modules/esm/hooks')?.Hooks;

/** Intercepts tsx's `Module.register` call, so that no loader thread starts. Call it before tsx loads. */
export function holdBackTsxThread(): void {
  if (!hooksClass() || !esmLoader()?.setCustomizations) return;
  const register = Module.register.bind(Module) as (specifier: unknown, options: unknown, ...rest: unknown[]) => void;
  Module.register = (specifier: unknown, options: unknown, ...rest: unknown[]) => {
    const { parentURL, data } = (options ?? {}) as { parentURL?: unknown; data?: { namespace?: string } };
    const isTsx = typeof parentURL === 'string' && parentURL.includes('/tsx/dist/') && !data?.namespace;
    if (!isTsx || heldUrl) return register(specifier, options, ...rest);
    // The query string is dropped, because it would load a second copy of tsx that would register hooks again.
    heldUrl = new URL(String(specifier).replace(/\?.*/, ''), parentURL).href;
  };
}

// If a hook returns CommonJS source, Node resolves its `require` calls through the hooks, which must then be
// synchronous. So the file is loaded by plain `require`. The original source is kept as dead code, so that Node can
// still detect the named exports in it.
function throughRequire(loaded: Loaded): Loaded {
  if (loaded.format !== 'commonjs' || !loaded.source) return loaded;
  const text = Buffer.from(loaded.source)
    .toString()
    .replaceAll(/^#!.*|^\/\/# sourceMappingURL=.*/gm, '');
  const handOver = `module['exports'] = process.getBuiltinModule('node:module').createRequire(__filename)(__filename);`;
  return { ...loaded, source: `${handOver}\nif (false) (function () {\n${text}\n});` };
}

async function runHooksHere(url: string, importModule: (url: string) => Promise<unknown>): Promise<void> {
  const [loader, HooksClass] = [esmLoader(), hooksClass()];
  assert(loader?.setCustomizations && HooksClass, "tsx's hooks are held back only on a Node that can run them here");
  const hooks = new HooksClass();
  await hooks.addCustomLoader(url, await importModule(url), {});
  const loading = defined(
    internal<{ defaultLoadSync: unknown }>('modules/esm/load'),
    'a Node with the `Hooks` class has modules/esm/load',
  );
  loader.setCustomizations({
    allowImportMetaResolve: true,
    register: (specifier: string, parentUrl: string, data: unknown) => void hooks.register(specifier, parentUrl, data),
    resolve: (...args: unknown[]) => hooks.resolve(...args),
    load: async (loadedUrl: string, context: unknown) => throughRequire(await hooks.load(loadedUrl, context)),
    resolveSync: (...args: unknown[]) => loader.defaultResolve(...args),
    loadSync: loading.defaultLoadSync,
    importMetaInitialize: (...args: unknown[]) => hooks.importMetaInitialize(...args),
    forceLoadHooks() {},
  });
}

/** Starts the intercepted hooks on this thread. Call it after tsx has loaded and before the first step. */
export async function adoptTsx(importModule: (url: string) => Promise<unknown>): Promise<void> {
  const url = heldUrl;
  heldUrl = undefined;
  if (url) await runHooksHere(url, importModule);
  for (const path of Object.keys(requireCache()))
    if (/[/\\]esbuild[/\\]lib[/\\]main\.js$/.test(path)) stopBeforeFork(path);
}
