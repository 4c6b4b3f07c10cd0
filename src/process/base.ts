// Where a template's modules resolve from.
import { statSync } from 'node:fs';
import { isAbsolute, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

export type PublicFunction = (...args: never[]) => unknown;

function toPath(location: string): string {
  return location.startsWith('file:') ? fileURLToPath(location) : location;
}

function callerOf(publicFunction: PublicFunction): string | undefined {
  const saved = { prepareStackTrace: Reflect.get(Error, 'prepareStackTrace'), stackTraceLimit: Error.stackTraceLimit };
  const holder: { stack?: unknown } = {};
  // Reflect.set does not throw under --frozen-intrinsics.
  const assign = (fields: object): void =>
    Object.entries(fields).forEach(([key, value]) => Reflect.set(Error, key, value));
  try {
    assign({ prepareStackTrace: (_: Error, sites: NodeJS.CallSite[]) => sites, stackTraceLimit: 3 });
    Error.captureStackTrace(holder, publicFunction);
    if (!Array.isArray(holder.stack)) return undefined;
    // Built-in functions such as Array.prototype.map have no file.
    const file = (holder.stack as NodeJS.CallSite[]).map((site) => site.getFileName()).find(Boolean);
    return file && isAbsolute(toPath(file)) ? toPath(file) : undefined;
  } finally {
    assign(saved);
  }
}

/** A file's path, or a folder's with a trailing separator. */
export function findBase(base: string | undefined, publicFunction: PublicFunction, cwd: string): string {
  if (base === undefined) return callerOf(publicFunction) ?? join(cwd, sep);
  const path = resolve(toPath(base));
  const isFolder = /[/\\]$/.test(base) || statSync(path, { throwIfNoEntry: false })?.isDirectory();
  return isFolder ? join(path, sep) : path;
}
