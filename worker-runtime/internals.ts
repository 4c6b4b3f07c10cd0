// Node's private modules. They list its timers and loaded modules, and on older Nodes they alone offer hooks without a thread.
import { createRequire } from 'node:module';

export const INTERNALS_FLAG = '--expose-internals';

export interface Loaded {
  format: string;
  source?: string | Uint8Array | null;
  responseURL?: string;
}

/** The members are those of Node 20 and 22. */
export interface EsmLoader {
  loadCache: Map<string, unknown>;
  resolve(specifier: string, parentUrl: string | undefined, ...rest: unknown[]): unknown;
  load(url: string, context: unknown): Promise<Loaded>;
  defaultResolve(...args: unknown[]): unknown;
  setCustomizations?(customizations: object): void;
}

/** Undefined if this Node has no such module, or does not show it. */
export function internal<Exports>(name: string): Partial<Exports> | undefined {
  try {
    return createRequire(process.execPath)(`internal/${name}`) as Partial<Exports>;
  } catch {
    return undefined;
  }
}

export function esmLoader(): EsmLoader | undefined {
  return internal<{ getOrInitializeCascadedLoader(): EsmLoader }>(
    'modules/esm/loader',
  )?.getOrInitializeCascadedLoader?.();
}

/** The CommonJS modules that have been loaded, by path. */
export const requireCache = (): NodeJS.Dict<NodeJS.Module> => createRequire(process.execPath).cache;
