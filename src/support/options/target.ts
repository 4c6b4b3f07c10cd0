import type { FunctionName } from '../../../worker-runtime/shared/protocol/bodies.js';
import { invalidOption } from '../errors.js';
import { isRecord, show } from '../inspect-values.js';
import type { Rule } from './check-options.js';

/**
 * Names a function in a worker: `'module#export'`, a URL whose hash is the export, `{ module, export }`, or
 * `{ global }` for a function that an `eval` step put on `globalThis`. A module alone means its default export.
 */
export type Target = string | URL | { module: string | URL; export?: string } | { global: string };

/** Not a constant, because V8 takes a millisecond to parse these classes, and `import` would wait for that. */
const withExport = (): RegExp => /^(.+)#([\p{ID_Start}$_][\p{ID_Continue}$]*)$/su;

function isName(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}

/** Avoids `instanceof`, because a URL may come from another realm, such as a `vm` context. */
export function isUrl(value: unknown): value is URL {
  return isRecord(value) && typeof value.href === 'string' && typeof value.hash === 'string';
}

/** Undefined unless `module` is a URL or a string that is not empty. */
export function toSpecifier(module: unknown): string | undefined {
  if (isUrl(module)) return module.href;
  return isName(module) ? module : undefined;
}

/** For an option that has passed its check. */
export const textOf = (location: string | URL): string => (isUrl(location) ? location.href : location);

function read(target: unknown): FunctionName | undefined {
  if (isName(target)) {
    const [, module = target, name] = withExport().exec(target) ?? [];
    return { module, export: name };
  }
  if (isUrl(target)) {
    return { module: target.href.replace(/#.*/s, ''), export: decodeURIComponent(target.hash.slice(1)) || undefined };
  }
  if (!isRecord(target)) return undefined;
  const keys = Object.keys(target);
  if (isName(target.global)) return keys.length === 1 ? { global: target.global } : undefined;
  const module = toSpecifier(target.module);
  if (module === undefined || keys.some((key) => key !== 'module' && key !== 'export')) return undefined;
  return target.export === undefined || isName(target.export) ? { module, export: target.export } : undefined;
}

export const targetRule: Rule = {
  accepts: (value) => read(value) !== undefined,
  expected: "the name of a function in the worker: 'module#export', a URL, { module, export } or { global }",
};

export function parseTarget(target: unknown): FunctionName {
  const name = read(target);
  if (!name) throw invalidOption(`A target must be ${targetRule.expected}, not ${show(target)}.`);
  return name;
}
