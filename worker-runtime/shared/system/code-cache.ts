// Compiling warmfork's own code is a quarter of a cold start, so V8's bytecode for it is kept in a file. The file lies in
// the package's own folder: whoever can change it there can change the source too. Where that folder cannot be written
// to, every process compiles. Node's own compile cache is missing on Node 20, and would also cache users' modules.
import { closeSync, fstatSync, openSync, readdirSync, readFileSync, readSync } from 'node:fs';
import { renameSync, statSync, unlinkSync, writevSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { Script } from 'node:vm';
import { hashText } from '../hash.js';

export interface UnsavedCache {
  path: string;
  script: Script;
  /** Follows the bytecode in the file. V8 itself checks only the source's length, so this holds the whole source. */
  signature: Buffer[];
  /** True if an early cache is on disk, so that only a complete one is worth saving. */
  hasEarlyCache: boolean;
}

/** The file's last byte says whether the process that saved it had run all that a start needs. */
const EARLY = 0;
const COMPLETE = 1;

/** Each set of V8's flags needs a cache of its own. The oldest are deleted, so that their number is bounded. */
const MAX_CACHES = 24;
/** These take paths, which may differ in every run, and do not affect V8. */
const NOT_FOR_V8 = /^(?!--)|^--(require|import|env-file|allow-fs)/;

const PIECE_BYTES = 65_536;

/** Reads in pieces, because filling fresh memory takes several times as long as comparing. */
function continuesWith(file: number, expected: Buffer, piece: Buffer): boolean {
  for (let at = 0; at < expected.length; at += PIECE_BYTES) {
    const wanted = expected.subarray(at, at + PIECE_BYTES);
    if (!wanted.equals(piece.subarray(0, readSync(file, piece, 0, wanted.length, null)))) return false;
  }
  return true;
}

/** V8 crashes on damaged bytecode, so the file holds it twice. Comparing takes less time than loading `zlib` would. */
function readCache(path: string, signature: Buffer[]): { bytecode: Buffer; isComplete: boolean } | undefined {
  try {
    const file = openSync(path, 'r');
    try {
      const bytecode = Buffer.allocUnsafeSlow(
        signature.reduce((rest, { length }) => rest - length, fstatSync(file).size - 1) / 2,
      );
      readSync(file, bytecode);
      const piece = Buffer.allocUnsafeSlow(PIECE_BYTES);
      if (![bytecode, ...signature].every((part) => continuesWith(file, part, piece))) return undefined;
      return { bytecode, isComplete: continuesWith(file, Buffer.of(COMPLETE), piece) };
    } finally {
      closeSync(file);
    }
  } catch {
    return undefined;
  }
}

function cachePathFor(file: string): string {
  const flags = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(' ') ?? [])];
  const variant = hashText([process.execPath, ...flags.filter((flag) => !NOT_FOR_V8.test(flag))].join(' '));
  return join(file, '..', '..', `${basename(file, '.cjs')}-${process.version}-${variant.toString(16)}.cache`);
}

function deleteOldCaches(folder: string): void {
  const caches = readdirSync(folder)
    .filter((name) => name.includes('.cache'))
    .map((name) => ({ name, writtenAt: statSync(join(folder, name)).mtimeMs }));
  const newestFirst = caches.toSorted((a, b) => b.writtenAt - a.writtenAt);
  for (const { name } of newestFirst.slice(MAX_CACHES)) unlinkSync(join(folder, name));
}

/** Like `require`, for one of warmfork's bundles. `unsaved` is set unless a complete cache fits. */
export function loadWithCodeCache(file: string): { exports: unknown; unsaved?: UnsavedCache } {
  const require = createRequire(file);
  // Coverage needs the file's exact offsets, and counters that cached bytecode lacks.
  if (process.env.NODE_V8_COVERAGE || process.env.NODE_DISABLE_COMPILE_CACHE) return { exports: require(file) };

  const source = readFileSync(file);
  const path = cachePathFor(file);
  // The bytecode holds the file's path, which some versions of V8 would go on using after the package has moved.
  const signature = [Buffer.from(`${process.execPath}\n${file}\n`), source];
  const cache = readCache(path, signature);
  const wrapped = `(function (module, require, __filename) {${source.toString()}\n})`;
  const script = new Script(wrapped, { filename: file, cachedData: cache?.bytecode });
  const module = { exports: {} };
  (script.runInThisContext() as (...args: unknown[]) => void)(module, require, file);
  const fits = cache !== undefined && !script.cachedDataRejected;
  if (fits && cache.isComplete) return { exports: module.exports };
  return { exports: module.exports, unsaved: { path, script, signature, hasEarlyCache: fits } };
}

let toSave: UnsavedCache | undefined;

/** Saving waits for `saveCodeCache`, because V8 compiles a function only when it first runs. */
export function saveCodeCacheLater(unsaved: UnsavedCache | undefined): void {
  toSave = unsaved;
}

/** Leaves the saving to another process. */
export function forgetUnsavedCache(): void {
  toSave = undefined;
}

/** For a process that may never get as far as `saveCodeCache`. The next one that does replaces this cache. */
export function saveEarlyCodeCache(): void {
  if (!toSave || toSave.hasEarlyCache) return;
  toSave.hasEarlyCache = true;
  writeCache(toSave, EARLY);
}

/** Call it once a start is over. Any function that has not run by then is compiled again in every process. */
export function saveCodeCache(): void {
  if (toSave) writeCache(toSave, COMPLETE);
  toSave = undefined;
}

function writeCache({ path, script, signature }: UnsavedCache, lastByte: number): void {
  // Written under another name first, so that no process reads half a file.
  const partial = `${path}.${process.pid}`;
  try {
    const file = openSync(partial, 'wx', 0o644);
    try {
      const bytecode = script.createCachedData();
      writevSync(file, [bytecode, bytecode, ...signature, Buffer.of(lastByte)]);
      renameSync(partial, path);
    } catch {
      unlinkSync(partial);
    } finally {
      closeSync(file);
    }
    deleteOldCaches(dirname(path));
  } catch {
    // The folder is read-only, or another process is deleting old caches too.
  }
}
