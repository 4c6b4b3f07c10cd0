// V8's bytecode can be cached only for a script, and not for an ES module. So the chunk that all entry points share
// becomes a script, and a small ES module takes its place. That module keeps each `import` and `require` of the chunk,
// so that they still resolve, and a user's esbuild still follows them.

export const CORE_FILE = 'warmfork-core.cjs';

/** What only an ES module can say, and the name under which the script is given it. */
const VALUES = { 'import.meta.url': 'ownUrl' };
const CALLS = {
  'require("./embedded.js")': 'requireEmbeddedFiles',
  'require("heap-js")': 'requireBundledHeapJs',
  'import("systeminformation/cpu")': 'importCpuInformation',
};

const EXPORT_LIST = /^export \{([^}]*)\};\n$/m;

/** `loader` is the bundle of src/load-core.ts. Returns the source of the script, and that of the module. */
export function splitCore(chunk, loader) {
  const exported = EXPORT_LIST.exec(chunk)[1]
    .split(',')
    .map((item) => item.trim().split(' as '));
  let body = chunk.replace(EXPORT_LIST, '');
  for (const [text, name] of Object.entries(VALUES)) body = body.replaceAll(text, name);
  for (const [text, name] of Object.entries(CALLS)) body = body.replaceAll(text, `${name}()`);
  const [leftOver] = /^import\b.*|.*\bimport(\.meta\.\w+\)|\(").*/m.exec(body) ?? [];
  if (leftOver) throw new Error(`Add this to scripts/split-core.js, since a script cannot run it: ${leftOver}`);

  const parameters = [...Object.values(VALUES), ...Object.values(CALLS), 'saveOwnCodeCache'];
  const args = [...Object.keys(VALUES), ...Object.keys(CALLS).map((call) => `() => ${call}`), 'saveCodeCache'];
  const fields = exported.map(([local, name = local]) => `${name}: ${local}`);
  // The parentheses make V8 compile the function at once, instead of parsing it twice.
  const script = `'use strict';\nmodule.exports = (function (${parameters.join(', ')}) {\n${body}return { ${fields.join(', ')} };\n});\n`;
  const module = [
    'import { createRequire as createRunnersRequire } from "node:module";',
    loader.replace(EXPORT_LIST, ''),
    `const createCore = loadCore(import.meta.url, "${CORE_FILE}", createRunnersRequire, () => require("./${CORE_FILE}"));`,
    `const core = createCore(${args.join(', ')});`,
    `const { ${exported.map(([local, name = local]) => `${name}: core_${name}`).join(', ')} } = core;`,
    `export { ${exported.map(([local, name = local]) => `core_${name} as ${name}`).join(', ')} };\n`,
  ].join('\n');
  return { script, module };
}
