// Finds the files that warmfork starts processes from. A bundler moves this code away from them, so then a copy that
// travels in the bundle is unpacked instead.
import { existsSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PRELOAD_FILE } from './start-up.js';
import type * as Unpacker from './unpack.js';

/**
 * scripts/bundle.js replaces this call with a `require` of dist/bundle/embedded.js. A user's esbuild follows that
 * `require`, and an installed warmfork never runs it, so only bundles pay for the copy.
 */
declare function requireEmbeddedFiles(): typeof Unpacker;

let installedFolder: string | undefined;
let unpacker: typeof Unpacker | undefined;
let keptCopy: typeof Unpacker | undefined;

function findInstalledFolder(): string | undefined {
  try {
    const folder = dirname(dirname(fileURLToPath(import.meta.url)));
    return existsSync(join(folder, 'bundle', PRELOAD_FILE)) ? folder : undefined;
  } catch {
    // A CommonJS bundle has no `import.meta.url`, and the permission model may forbid a look above the bundle.
    return undefined;
  }
}

function findUnpacker(): typeof Unpacker | undefined {
  try {
    return requireEmbeddedFiles();
  } catch {
    return undefined; // The bundler did not follow the `require`.
  }
}

/**
 * Loads the copy that bundles use, in case the installed files are deleted later. A deploy does that to an old release,
 * and a server's primary may have been started from one.
 */
export function keepCopyOfPackageFiles(): void {
  locate();
  if (installedFolder === undefined) return;
  try {
    const load = process.getBuiltinModule('node:module').createRequire(join(installedFolder, 'bundle', sep));
    keptCopy ??= load('./embedded.js') as typeof Unpacker;
  } catch {
    // A flag has forbidden `require` of an ES module. Everything works while the installed files exist.
  }
}

function locate(): void {
  if (keptCopy && installedFolder !== undefined && !existsSync(join(installedFolder, 'bundle', PRELOAD_FILE))) {
    [installedFolder, unpacker] = [undefined, keptCopy];
  }
  if (!unpacker) installedFolder ??= findInstalledFolder();
  if (installedFolder === undefined) unpacker ??= findUnpacker();
}

/** The absolute path of dist/, or of the unpacked copy of it. Throws if the copy cannot be written. */
export function packageFolder(): string | undefined {
  locate();
  return installedFolder ?? unpacker?.unpack();
}

/** Where the copy is or will be. Undefined unless warmfork is in a bundle. */
export function unpackedFolder(): string | undefined {
  locate();
  return unpacker?.unpackedFolder();
}

/** Cleaners of the temporary folder delete old files, while a service may start workers for months. */
export function restoreUnpackedFiles(): void {
  unpacker?.unpack();
}

/** The absolute path of a file in dist/. Throws if it is missing. */
export function packageFile(path: string): string {
  const folder = packageFolder();
  // Not `join`, which calls array methods that a template's steps may have replaced.
  const file = folder && `${folder}${sep}${path.replaceAll('/', sep)}`;
  if (file && existsSync(file)) return file;
  throw new Error(
    `warmfork cannot find its own dist/${path}. If this program is bundled, mark warmfork as external ` +
      'and install it beside the bundle, or bundle it with esbuild.',
  );
}
