// The worker's module. The template loads and warms it once, and every worker starts with that done.
import { readFile } from 'node:fs/promises';
import { minify } from 'terser';

/** Rejects with a SyntaxError that has `line` and `col` if the file does not parse. */
export async function minifyFile(path) {
  const source = await readFile(path, 'utf8');
  // Top-level await parses only as a module, and sloppy code only as a script.
  const { code } = await minify(source).catch(() => minify(source, { module: true }));
  return { code, sourceBytes: Buffer.byteLength(source) };
}

export async function warmUp(paths) {
  for (const path of paths) await minifyFile(path);
}
