// Records which environment variables and files the code reads while it loads.
import { statSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { replace } from './replace.js';

type AnyFunction = (...args: unknown[]) => unknown;

export const FILE_READERS = [
  'readFileSync',
  'existsSync',
  'readdirSync',
  'statSync',
  'lstatSync',
  'accessSync',
  'readFile',
];

export interface OutsideReads {
  variables: Set<string>;
  /** Whether it went through all the variables, as `Object.keys(process.env)` does. */
  listsVariables: boolean;
  /** By path, what `versionOf` gave at the first read. */
  files: Map<string, string>;
}

/** Changes when the file is made, changed or removed. */
export function versionOf(path: string): string {
  try {
    const { mtimeMs, size, ino } = statSync(path);
    return `${mtimeMs} ${size} ${ino}`;
  } catch {
    return 'missing';
  }
}

function pathIn(argument: unknown): string | undefined {
  const text = typeof argument === 'number' ? '' : String(argument);
  if (text.startsWith('file:')) return fileURLToPath(text);
  return text ? resolve(text) : undefined;
}

/** The loaded code may keep the stand-ins that this uses. After `load` they only pass everything on. */
export async function recordOutsideReads(load: () => Promise<unknown>): Promise<OutsideReads> {
  const reads: OutsideReads = { variables: new Set(), listsVariables: false, files: new Map() };
  let isLoading = true;
  const note = (name: string | symbol): unknown => isLoading && typeof name === 'string' && reads.variables.add(name);
  const env = new Proxy(process.env, {
    get: (target, name) => (note(name), Reflect.get(target, name) as unknown),
    has: (target, name) => (note(name), name in target),
    getOwnPropertyDescriptor: (target, name) => (note(name), Reflect.getOwnPropertyDescriptor(target, name)),
    set: (target, name, value) => Reflect.set(target, name, value),
    ownKeys: (target) => ((reads.listsVariables ||= isLoading), Reflect.ownKeys(target)),
  });
  const undos = [replace(process, 'env', env)];
  for (const owner of [process.getBuiltinModule('node:fs'), process.getBuiltinModule('node:fs').promises]) {
    for (const name of FILE_READERS.filter((reader) => reader in owner)) {
      const apply = (target: AnyFunction, receiver: unknown, args: unknown[]): unknown => {
        const path = isLoading && pathIn(args[0]);
        if (path && !reads.files.has(path)) reads.files.set(path, versionOf(path));
        return Reflect.apply(target, receiver, args);
      };
      undos.push(replace(owner, name, new Proxy(Reflect.get(owner, name) as AnyFunction, { apply })));
    }
  }
  syncBuiltinESMExports();
  await load();
  isLoading = false;
  for (const undo of undos) undo();
  syncBuiltinESMExports();
  return reads;
}
