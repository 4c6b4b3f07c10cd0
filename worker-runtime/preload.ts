// Node runs this before the user's preloads, in every local template and worker and in each of their threads. It starts
// the runtime's early part, and then removes the traces of the flags that warmfork added.
import { Module } from 'node:module';
import { join } from 'node:path';
import { builtinModules } from './builtins/internals.js';
import { loadWithCodeCache } from './shared/system/code-cache.js';
import { ownFlagNames } from './process/own-flags.js';
import { inheritAncestry } from './process/thread-context.js';
import { INTERNALS_FLAG, runtimeFileFor, START, type Purpose } from './shared/system/start-up.js';
import type * as Runtime from './runtime.js';

const isPublic = (id: string): boolean => !id.startsWith('internal/');

/** warmfork's flags are adjacent in `execArgv`, from `--expose-internals` to the path of this file. */
function removeOwnFlags(): void {
  const first = process.execArgv.indexOf(INTERNALS_FLAG);
  const last = process.execArgv.indexOf('--require', first) + 1;
  if (first >= 0 && last > 0) process.execArgv.splice(first, last - first + 1);
  const { NODE_OPTIONS } = process.env;
  if (NODE_OPTIONS)
    process.env.NODE_OPTIONS = NODE_OPTIONS.replace(/^--require "(?:\\.|[^"\\])*runtime-preload\.cjs" /, '');
}

function hideInternals(): void {
  const builtins = builtinModules();
  if (!builtins?.canBeRequiredByUsers || !builtins.allowRequireByUsers || !builtins.setRealmAllowRequireByUsers) return;
  if (ownFlagNames().includes(INTERNALS_FLAG)) return;
  const allowed = [...builtins.map.keys()].filter((id) => isPublic(id) && builtins.canBeRequiredByUsers?.(id));
  builtins.setRealmAllowRequireByUsers([]);
  for (const id of allowed) builtins.allowRequireByUsers(id);
  Reflect.set(Module, 'builtinModules', Object.freeze(Module.builtinModules.filter(isPublic)));
}

// Only the main thread has the arguments from start-node.ts. Loading `worker_threads` to ask would slow every start.
const isMainThread = process.argv[3]?.startsWith('{"pid":') ?? false;

function loadRuntime(): void {
  const { exports, unsaved } = loadWithCodeCache(join(__dirname, runtimeFileFor(process.argv[2] as Purpose)));
  const runtime = exports as typeof Runtime;
  Object.defineProperty(process, START, { value: runtime.start, configurable: true });
  runtime.beforePreloads(unsaved);
}

// If the user has set NODE_OPTIONS, this file is preloaded both there and by a flag. Run only once.
if (!(START in process)) {
  removeOwnFlags();
  if (isMainThread) loadRuntime();
  else inheritAncestry();
  hideInternals();
}
