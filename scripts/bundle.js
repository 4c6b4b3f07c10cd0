// Joins each entry point into one file, libraries included: loading them one by one takes longer than starting a Node.
import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';

function licencesOf(root, inputs) {
  const names = new Set(Object.keys(inputs).flatMap((path) => /.*node_modules\/([^/]+)/.exec(path)?.[1] ?? []));
  return [...names].map((name) => {
    const folder = join(root, 'node_modules', name);
    const licence = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
    return `\n/* This file includes ${name}.\n\n${readFileSync(join(folder, licence), 'utf8')}*/\n`;
  });
}

function bundleOne(root, entry, output, options) {
  const outfile = join(root, 'dist', 'bundle', output);
  const { metafile } = buildSync({
    absWorkingDir: root,
    entryPoints: [entry],
    outfile,
    bundle: true,
    platform: 'node',
    target: 'node20.19',
    format: 'esm',
    mainFields: ['module', 'main'],
    external: ['systeminformation'],
    // Without its streams and its optional addon.
    alias: { msgpackr: './node_modules/msgpackr/index.js' },
    metafile: true,
    logLevel: 'warning',
    ...options,
  });
  appendFileSync(outfile, licencesOf(root, metafile.inputs).join(''));
}

export function bundle(root) {
  bundleOne(root, 'dist/src/index.js', 'index.js');
  bundleOne(root, 'dist/worker-runtime/index.js', 'worker.js');
  // CommonJS starts sooner.
  bundleOne(root, 'dist/worker-runtime/main.js', 'runtime.cjs', {
    format: 'cjs',
    define: { 'import.meta.url': 'bundleUrl' },
    banner: { js: `'use strict';\nconst bundleUrl = require('node:url').pathToFileURL(__filename).href;` },
  });
}
