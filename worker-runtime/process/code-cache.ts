// Compiling the runtime is a quarter of a process's start, so V8's bytecode for it is kept in a file. The file lies in
// the package's own folder: whoever can change it there can change the source too. Where that folder cannot be written
// to, every process compiles. Node's own compile cache is missing on Node 20, and would also cache users' modules.
import { closeSync, openSync, readFileSync, renameSync, unlinkSync, writevSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { Script } from 'node:vm';

export interface UnsavedCache {
  path: string;
  script: Script;
  /** Follows the bytecode in the file. V8 itself checks only the source's length, so this holds the whole source. */
  signature: Buffer;
}

function readBytecode({ path, signature }: Omit<UnsavedCache, 'script'>): Buffer | undefined {
  try {
    const stored = readFileSync(path);
    return stored.subarray(-signature.length).equals(signature) ? stored.subarray(0, -signature.length) : undefined;
  } catch {
    return undefined;
  }
}

/** Like `require`, for one of the runtime's bundles. `unsaved` is set if there was no cache that fits. */
export function loadWithCodeCache(file: string): { exports: unknown; unsaved?: UnsavedCache } {
  const require = createRequire(file);
  // Coverage needs the file's exact offsets, and counters that cached bytecode lacks.
  if (process.env.NODE_V8_COVERAGE || process.env.NODE_DISABLE_COMPILE_CACHE) return { exports: require(file) };

  const source = readFileSync(file);
  const path = join(file, '..', '..', `${basename(file, '.cjs')}-${process.version}-${process.arch}.cache`);
  const signature = Buffer.concat([Buffer.from(process.execPath), source]);
  const cachedData = readBytecode({ path, signature });
  const wrapped = `(function (module, require, __filename) {${source.toString()}\n})`;
  const script = new Script(wrapped, { filename: file, cachedData });
  const module = { exports: {} };
  (script.runInThisContext() as (...args: unknown[]) => void)(module, require, file);
  const fits = cachedData && !script.cachedDataRejected;
  return { exports: module.exports, unsaved: fits ? undefined : { path, script, signature } };
}

let toSave: UnsavedCache | undefined;

/** Saving waits for `saveCodeCache`, because V8 compiles a function only when it first runs. */
export function saveCodeCacheLater(unsaved: UnsavedCache | undefined): void {
  toSave = unsaved;
}

export function saveCodeCache(): void {
  if (!toSave) return;
  const { path, script, signature } = toSave;
  toSave = undefined;
  // Written under another name first, so that no process reads half a file.
  const partial = `${path}.${process.pid}`;
  try {
    const file = openSync(partial, 'wx', 0o644);
    try {
      writevSync(file, [script.createCachedData(), signature]);
      renameSync(partial, path);
    } catch {
      unlinkSync(partial);
    } finally {
      closeSync(file);
    }
  } catch {
    // The folder is read-only.
  }
}
