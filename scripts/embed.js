// Builds dist/bundle/embedded.js: a copy of the runtime and the addons that can travel in a user's bundle.
// worker-runtime/shared/system/package-files.ts says when it is used.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, constants } from 'node:zlib';
import { bundleTogether } from './bundle.js';

const RUNTIME = ['runtime', 'runtime-preload', 'runtime-core', 'runtime-forking', 'remote'];
/** The highest level takes seconds longer, and saves a tenth. */
const COMPRESSION = { params: { [constants.BROTLI_PARAM_QUALITY]: 9 } };

function makeArchive(dist) {
  const addons = existsSync(join(dist, 'native')) ? readdirSync(join(dist, 'native')) : [];
  const paths = [...RUNTIME.map((name) => `bundle/${name}.cjs`), ...addons.map((name) => `native/${name}`)];
  const contents = paths.map((path) => readFileSync(join(dist, path)));
  let end = 0;
  const files = paths.map((path, index) => ({ path, start: end, end: (end += contents[index].length) }));
  const joined = Buffer.concat(contents);
  return {
    hash: createHash('sha256').update(joined).digest('hex').slice(0, 16),
    files,
    data: brotliCompressSync(joined, COMPRESSION).toString('base64'),
  };
}

export async function embed(root) {
  const banner = { js: `const ARCHIVE = ${JSON.stringify(makeArchive(join(root, 'dist')))};` };
  await bundleTogether(root, { embedded: 'dist/worker-runtime/shared/system/unpack.js' }, { banner });
}
