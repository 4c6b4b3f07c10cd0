// Tells whether user code has changed how Node finds or reads modules. If it may have, a stored answer is not used.
import { Module } from 'node:module';
import { builtinModules, internal } from '../../builtins/internals.js';

const fs = process.getBuiltinModule('node:fs');
const { readFileSync } = fs;

const isLoaded = (id: string): boolean => builtinModules()?.map.get(id)?.loaded ?? false;

/** A virtual file system can lie over real paths. */
export const hasVirtualFiles = (): boolean => isLoaded('vfs');

type HookLists = Record<'resolveHooks' | 'loadHooks', unknown[]>;

let lists: Partial<HookLists> | undefined;

/** The hooks of `module.registerHooks`. If this Node keeps them in an unknown place, there may be some. */
export function hasSynchronousHooks(kind: keyof HookLists): boolean {
  if (!('registerHooks' in Module)) return false;
  lists ??= internal<HookLists>('modules/customization_hooks') ?? {};
  return lists[kind]?.length !== 0;
}

export const mayChangeSources = (): boolean =>
  hasSynchronousHooks('loadHooks') || fs.readFileSync !== readFileSync || hasVirtualFiles();

/** `module.register` and `--loader` need this module. */
const mayHaveAsynchronousHooks = (): boolean => builtinModules()?.map.get('internal/modules/esm/hooks')?.loaded ?? true;

export const mayChangeImportedSources = (): boolean => mayChangeSources() || mayHaveAsynchronousHooks();
