// In a bundled program, writes the runtime and the addons to disk, since Node can start and load them only from files.
// scripts/embed.js builds dist/bundle/embedded.js from this file and the archive.
import { lstatSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';

declare const ARCHIVE: {
  /** Of the contents, so that different versions of warmfork never share a folder. */
  hash: string;
  files: { path: string; start: number; end: number }[];
  /** The files, joined, compressed with Brotli and encoded in base64. */
  data: string;
};

/** Code is run from this folder and anybody can guess its name, so it must not be one that another user has made. */
function makePrivateFolder(folder: string): void {
  const user = process.geteuid?.();
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  // Windows has no user ids, and gives each user a temporary folder of their own.
  if (user === undefined) return;
  const found = lstatSync(folder);
  if (!found.isDirectory() || found.uid !== user || (found.mode & 0o022) !== 0)
    throw new Error('it is a link, or other users can change it');
}

/** Under another name first, so that no process reads half a file. */
function writeWhole(path: string, bytes: Buffer): void {
  const partial = `${path}.${crypto.randomUUID()}`;
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    writeFileSync(partial, bytes, { mode: 0o600 });
    renameSync(partial, path);
  } finally {
    rmSync(partial, { force: true });
  }
}

function writeMissingFiles(folder: string): void {
  let contents: Buffer | undefined;
  for (const { path, start, end } of ARCHIVE.files) {
    if (statSync(join(folder, path), { throwIfNoEntry: false })?.size === end - start) continue;
    contents ??= process.getBuiltinModule('node:zlib').brotliDecompressSync(Buffer.from(ARCHIVE.data, 'base64'));
    writeWhole(join(folder, path), contents.subarray(start, end));
  }
}

/** Resolved once, because TMPDIR may be relative, and the working directory can change. */
let temporaryFolder: string | undefined;

export function unpackedFolder(): string {
  temporaryFolder ??= resolve(tmpdir());
  return join(temporaryFolder, `warmfork-${process.geteuid?.() ?? 'user'}-${ARCHIVE.hash}`);
}

/** Returns a folder that has the layout of dist/. It is kept, so later runs of the program find their code cache. */
export function unpack(): string {
  const folder = unpackedFolder();
  try {
    makePrivateFolder(folder);
    writeMissingFiles(folder);
    return folder;
  } catch (cause) {
    const advice = 'Set TMPDIR to a folder that this program may write to, or mark warmfork as external.';
    const problem = (cause as Error).message.replace(/\.$/, '');
    throw new Error(`A bundled warmfork cannot unpack its runtime to ${folder}: ${problem}. ${advice}`, { cause });
  }
}
