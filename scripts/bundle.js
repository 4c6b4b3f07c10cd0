// Joins each entry point into one file: loading its modules one by one takes longer than starting a Node. A library that
// is bundled is a development dependency, so that users do not install it too. docs/toolchains.md lists them.
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build, buildSync, transformSync } from 'esbuild';
import { CORE_FILE, splitCore } from './split-core.js';
import { PRELUDE_NAME, takeOriginals } from './take-originals.js';

export const hasSourceMaps = process.argv.includes('--source-maps');

const bundledLibraries = new Set();

function writeLicences(root) {
  const sections = [...bundledLibraries].toSorted().map((name) => {
    const folder = join(root, 'node_modules', name);
    const { version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const licence = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
    return `=== ${name} ${version} ===\n\n${readFileSync(join(folder, licence), 'utf8').trim()}\n`;
  });
  const heading = 'The files in dist/bundle include code from these libraries.\n';
  writeFileSync(join(root, 'dist', 'THIRD-PARTY-LICENSES.txt'), [heading, ...sections].join('\n'));
}

/** For scripts/coverage.js. A rewrite only adds lines at the top, so the map's lines are moved down by that many. */
function writeWithSourceMap(path, code, map, rewrite) {
  const rewritten = rewrite(code);
  const addedLines = rewritten.split('\n').length - code.split('\n').length;
  writeFileSync(`${path}.map`, JSON.stringify({ ...map, mappings: ';'.repeat(addedLines) + map.mappings }));
  writeFileSync(path, `${rewritten}//# sourceMappingURL=${basename(path)}.map\n`);
}

/** Importing a built-in module loads everything that it offers lazily, such as web streams. */
function withoutBuiltInImports(code) {
  return code.replaceAll(
    /^import (\{[^}]*\}) from ("node:[\w/]+");$/gm,
    (_, names, module) => `const ${names.replaceAll(' as ', ': ')} = process.getBuiltinModule(${module});`,
  );
}

/**
 * esbuild makes a file for each set of entry points that share code, and each file adds to the time that `import` takes.
 * So the entry points that use only parts of the public API are made to import all of it.
 */
const keepCoreTogether = {
  name: 'keep-core-together',
  setup: ({ onLoad }) =>
    onLoad({ filter: /dist.src.(cluster.index|cli.main)\.js$/ }, ({ path }) => ({
      contents: `${readFileSync(path, 'utf8')}\nimport '../index.js';`,
    })),
};

/** esbuild would rename a `require` that it saw in an ES module, and a user's esbuild could then not follow it. */
function forPrograms(code) {
  return withoutBuiltInImports(code)
    .replaceAll('requireEmbeddedFiles()', 'require("./embedded.js")')
    .replaceAll('requireBundledHeapJs()', 'require("heap-js")');
}

export async function bundleTogether(root, entryPoints, options, rewrite = forPrograms) {
  const { metafile, outputFiles } = await build({
    absWorkingDir: root,
    entryPoints,
    outdir: 'dist/bundle',
    write: false,
    ...(hasSourceMaps ? { sourcemap: 'external', sourcesContent: false } : { minifyWhitespace: true }),
    bundle: true,
    platform: 'node',
    target: 'node20.19',
    format: 'esm',
    mainFields: ['module', 'main'],
    external: ['systeminformation', 'bullmq', 'ioredis'],
    // Without its streams and its optional addon.
    alias: { msgpackr: './node_modules/msgpackr/index.js' },
    metafile: true,
    logLevel: 'warning',
    ...options,
  });
  for (const input of Object.keys(metafile.inputs)) {
    const [, library] = /.*node_modules\/([^/]+)/.exec(input) ?? [];
    if (library) bundledLibraries.add(library);
  }
  for (const { path, text } of outputFiles.filter((file) => !file.path.endsWith('.map'))) {
    const map = outputFiles.find((file) => file.path === `${path}.map`);
    if (map) writeWithSourceMap(path, text, JSON.parse(map.text), rewrite);
    // Minifying has dropped the comments, which Node would have to scan. This makes the code readable again.
    else writeFileSync(path, rewrite(transformSync(text).code));
  }
  return metafile.outputs;
}

const commonJs = (url, prelude = '') => ({
  format: 'cjs',
  outExtension: { '.js': '.cjs' },
  define: { 'import.meta.url': url },
  banner: { js: `'use strict';${prelude}` },
});

const OWN_URL = `const bundleUrl = require('node:url').pathToFileURL(__filename).href;`;
const ENTRIES = {
  index: 'dist/src/index.js',
  cluster: 'dist/src/cluster/index.js',
  flow: 'dist/src/flow/index.js',
  bullmq: 'dist/src/bullmq/index.js',
  vitest: 'dist/src/vitest/index.js',
};
const WORKER = { worker: 'dist/worker-runtime/index.js' };

/** For loaders that cannot require ESM, such as Jest's. Each entry point is evaluated when it is first asked for. */
async function bundleForRequire(root) {
  const names = Object.keys(ENTRIES);
  const all = join(root, 'dist', 'all.cjs');
  writeFileSync(all, names.map((name) => `exports.${name} = () => require('../${ENTRIES[name]}');`).join('\n'));
  await bundleTogether(
    root,
    { all, ...WORKER },
    { ...commonJs('bundleUrl', OWN_URL), supported: { 'dynamic-import': false } },
  );
  rmSync(all);
  for (const name of names) {
    writeFileSync(join(root, 'dist', 'bundle', `${name}.cjs`), `module.exports = require('./all.cjs').${name}();\n`);
  }

  // The same declarations, in a folder in which they count as CommonJS.
  const isWanted = (path) => path.endsWith('.d.ts') || statSync(path).isDirectory();
  for (const folder of ['src', 'worker-runtime']) {
    cpSync(join(root, 'dist', folder), join(root, 'dist', 'cjs', folder), { recursive: true, filter: isWanted });
  }
  writeFileSync(join(root, 'dist', 'cjs', 'package.json'), '{ "type": "commonjs" }\n');
}

/** Gives the rewrite for a bundle that shares its process with jobs, which may replace any built-in. */
function takingOriginals(root) {
  const { outputFiles } = buildSync({
    absWorkingDir: root,
    entryPoints: ['dist/worker-runtime/builtins/prelude.js'],
    write: false,
    bundle: true,
    platform: 'node',
    format: 'iife',
    globalName: PRELUDE_NAME,
    minifyWhitespace: true,
  });
  const prelude = transformSync(outputFiles[0].text).code;
  return (code) => takeOriginals(code, prelude);
}

/** Lets the chunk that holds the pool start from cached bytecode. */
async function cacheCore(root, outputs) {
  const [chunk] = Object.entries(outputs).find(([, { inputs }]) => 'dist/src/pool/pool.js' in inputs);
  const [chunkPath, loaderPath] = [chunk, 'dist/bundle/loader.js'].map((path) => join(root, path));
  await bundleTogether(root, { loader: 'dist/src/load-core.js' });
  const { script, module } = splitCore(readFileSync(chunkPath, 'utf8'), readFileSync(loaderPath, 'utf8'));
  rmSync(loaderPath);
  writeFileSync(join(root, 'dist', 'bundle', CORE_FILE), script);
  writeFileSync(chunkPath, module);
}

export async function bundle(root) {
  mkdirSync(join(root, 'dist', 'bundle'));
  // What they have in common goes into one file, so that there is one Template class and one WarmforkError.
  const outputs = await bundleTogether(
    root,
    { ...ENTRIES, cli: 'dist/src/cli/main.js' },
    { splitting: true, chunkNames: 'shared-[hash]', plugins: [keepCoreTogether] },
  );
  // Coverage needs the chunk as its source map describes it, and uses no cache.
  if (!hasSourceMaps) await cacheCore(root, outputs);
  await bundleTogether(root, WORKER);
  await bundleForRequire(root);
  // CommonJS starts sooner.
  await bundleTogether(root, { runtime: 'dist/worker-runtime/main.js' }, commonJs('undefined'));
  await bundleTogether(root, { 'runtime-preload': 'dist/worker-runtime/preload.js' }, commonJs('bundleUrl', OWN_URL));
  const rewrite = takingOriginals(root);
  const core = {
    'runtime-core': 'dist/worker-runtime/runtime.js',
    'runtime-forking': 'dist/worker-runtime/forking-runtime.js',
    'runtime-vitest': 'dist/worker-runtime/vitest/index.js',
  };
  await bundleTogether(root, core, commonJs('bundleUrl', OWN_URL), rewrite);
  // It is sent as text, so there is no place beside it in which to look for the addon.
  await bundleTogether(root, { remote: 'dist/worker-runtime/remote-main.js' }, commonJs('"data:,"'), rewrite);
  writeLicences(root);
}
