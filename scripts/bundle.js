// Joins each entry point into one file, libraries included: loading them one by one takes longer than starting a Node.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build, transformSync } from 'esbuild';

function licencesOf(root, inputs) {
  const names = new Set(Object.keys(inputs).flatMap((path) => /.*node_modules\/([^/]+)/.exec(path)?.[1] ?? []));
  return [...names].map((name) => {
    const folder = join(root, 'node_modules', name);
    const licence = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
    return `\n/* This file includes ${name}.\n\n${readFileSync(join(folder, licence), 'utf8')}*/\n`;
  });
}

/** Importing a built-in module loads everything that it offers lazily, such as web streams. */
function withoutBuiltInImports(code) {
  return code.replaceAll(
    /^import (\{[^}]*\}) from ("node:[\w/]+");$/gm,
    (_, names, module) => `const ${names.replaceAll(' as ', ': ')} = process.getBuiltinModule(${module});`,
  );
}

/** heap-js ships its classes as calls, which a bundler keeps unless it is told that they are pure. */
const dropUnusedHeaps = {
  name: 'drop-unused-heaps',
  setup: ({ onLoad }) =>
    onLoad({ filter: /heap-js\.es5\.js$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replaceAll('/** @class */', '/* @__PURE__ */'),
    })),
};

async function bundleOne(root, entry, output, options) {
  const { metafile, outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: [entry],
    write: false,
    minifyWhitespace: true,
    bundle: true,
    platform: 'node',
    target: 'node20.19',
    format: 'esm',
    mainFields: ['module', 'main'],
    external: ['systeminformation'],
    // Without its streams and its optional addon.
    alias: { msgpackr: './node_modules/msgpackr/index.js' },
    plugins: [dropUnusedHeaps],
    metafile: true,
    logLevel: 'warning',
    ...options,
  });
  // Minifying has dropped the comments, which Node would have to scan. This makes the code readable again.
  const code = withoutBuiltInImports(transformSync(outputFiles[0].text).code);
  writeFileSync(join(root, 'dist', 'bundle', output), code + licencesOf(root, metafile.inputs).join(''));
}

export async function bundle(root) {
  mkdirSync(join(root, 'dist', 'bundle'));
  await bundleOne(root, 'dist/src/index.js', 'index.js');
  await bundleOne(root, 'dist/worker-runtime/index.js', 'worker.js');
  // CommonJS starts sooner.
  await bundleOne(root, 'dist/worker-runtime/main.js', 'runtime.cjs', {
    format: 'cjs',
    define: { 'import.meta.url': 'bundleUrl' },
    banner: { js: `'use strict';\nconst bundleUrl = require('node:url').pathToFileURL(__filename).href;` },
  });
  // It is sent as text, so there is no place beside it in which to look for the addon.
  await bundleOne(root, 'dist/worker-runtime/far/main.js', 'far.cjs', {
    format: 'cjs',
    define: { 'import.meta.url': '"data:,"' },
    banner: { js: `'use strict';` },
  });
}
