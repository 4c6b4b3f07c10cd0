// Where a template's modules resolve from.
import { statSync } from 'node:fs';
import { isAbsolute, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

export type PublicFunction = (...args: never[]) => unknown;

function toPath(location: string): string {
  return location.startsWith('file:') ? fileURLToPath(location) : location;
}

/** The calls that led to `publicFunction`, innermost first. Empty if the stack cannot be read. */
export function callStack(publicFunction: PublicFunction, stackTraceLimit: number): NodeJS.CallSite[] {
  const saved = { prepareStackTrace: Reflect.get(Error, 'prepareStackTrace'), stackTraceLimit: Error.stackTraceLimit };
  const holder: { stack?: unknown } = {};
  // Reflect.set does not throw under --frozen-intrinsics.
  const assign = (fields: object): void =>
    Object.entries(fields).forEach(([key, value]) => Reflect.set(Error, key, value));
  try {
    assign({ prepareStackTrace: (_: Error, sites: NodeJS.CallSite[]) => sites, stackTraceLimit });
    Error.captureStackTrace(holder, publicFunction);
    return Array.isArray(holder.stack) ? (holder.stack as NodeJS.CallSite[]) : [];
  } finally {
    assign(saved);
  }
}

function callerOf(publicFunction: PublicFunction): string | undefined {
  // Built-in functions such as Array.prototype.map have no file.
  const file = callStack(publicFunction, 3)
    .map((site) => site.getFileName())
    .find(Boolean);
  return file && isAbsolute(toPath(file)) ? toPath(file) : undefined;
}

/** Returns the `base` to resolve modules from: the path of a file, or of a folder with a trailing separator. */
export function findBase(base: string | undefined, publicFunction: PublicFunction, cwd: string): string {
  return base === undefined ? (callerOf(publicFunction) ?? join(cwd, sep)) : resolveBase(base);
}

/** Converts a path or a `file:` URL to the form that `findBase` returns. */
export function resolveBase(base: string): string {
  const path = resolve(toPath(base));
  const isFolder = /[/\\]$/.test(base) || statSync(path, { throwIfNoEntry: false })?.isDirectory();
  return isFolder ? join(path, sep) : path;
}
