// Tells whether user code has changed how Node finds or reads modules. If in doubt, stored results are not used.
import { Module } from 'node:module';
import { builtinModules, internal } from '../../builtins/internals.js';

const fs = process.getBuiltinModule('node:fs');
const { readFileSync } = fs;

const isLoaded = (id: string): boolean => builtinModules()?.map.get(id)?.loaded ?? false;

/** Node's virtual file system can be mounted over real paths, and then hides the real files. */
export const hasVirtualFiles = (): boolean => isLoaded('vfs');

type HookLists = Record<'resolveHooks' | 'loadHooks', unknown[]>;

let lists: Partial<HookLists> | undefined;

/** Whether `module.registerHooks` has added hooks. Also true if this Node's list of hooks cannot be found. */
export function hasSynchronousHooks(kind: keyof HookLists): boolean {
  if (!('registerHooks' in Module)) return false;
  lists ??= internal<HookLists>('modules/customization_hooks') ?? {};
  return lists[kind]?.length !== 0;
}

export const mayChangeSources = (): boolean =>
  hasSynchronousHooks('loadHooks') || fs.readFileSync !== readFileSync || hasVirtualFiles();

/** Node loads this internal module for `module.register` and `--loader`, so without it there are no such hooks. */
const mayHaveAsynchronousHooks = (): boolean => builtinModules()?.map.get('internal/modules/esm/hooks')?.loaded ?? true;

export const mayChangeImportedSources = (): boolean => mayChangeSources() || mayHaveAsynchronousHooks();
