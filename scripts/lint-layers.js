// A plugin for oxlint: source files may import only downward. docs/architecture.md draws these layers.
import { dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

const within = (top, folders) => folders.map((folder) => (folder === '.' ? top : `${top}/${folder}`));

/** From top to bottom. A file may import from its own folder and from any later one. */
const SHARED = within('worker-runtime/shared', [
  'vitest',
  'channel',
  'buffers',
  'system',
  'protocol',
  'values',
  'frames',
  '.',
]);
const SUPPORT = within('src/support', ['calls', 'options', '.']);
const PARENT = [
  'src',
  'src/cluster',
  ...within('src/pool', ['.', 'calls', 'workers', 'observe', 'jobs', 'settings']),
  ...within('src', ['scheduler', 'template', 'launch/remote', 'launch/local', 'launch', 'process']),
  ...SUPPORT,
  ...SHARED,
];
const RUNTIME = [
  ...within('worker-runtime', ['.', 'vitest', 'remote', 'template', 'template/precompile']),
  ...within('worker-runtime/template/fork', ['.', 'cautions', 'repairs', 'recording']),
  ...within('worker-runtime', ['cluster', 'worker', 'loader', 'loader/typescript', 'process', 'builtins']),
  ...SHARED,
];

/** These are built on the public API, which is all that the folder `src` itself holds. */
const ON_PUBLIC_API = {
  'src/cli': ['src/cli', 'src/bullmq', 'src/cluster', 'src', ...SUPPORT],
  'src/flow': ['src/flow', 'src', ...SUPPORT],
  'src/bullmq': ['src/bullmq', 'src', ...SUPPORT],
  'src/vitest': ['src/vitest', 'src', ...SUPPORT, ...within('worker-runtime/shared', ['vitest', 'system'])],
};

function foldersOpenTo(folder) {
  const layers = ON_PUBLIC_API[folder] ?? [PARENT, RUNTIME].find((list) => list.includes(folder));
  return layers?.slice(layers.indexOf(folder));
}

const folderOf = (path) => relative(root, dirname(path)).replaceAll(sep, '/');

function create(context) {
  const folder = folderOf(context.filename);
  const open = foldersOpenTo(folder);
  if (!open)
    return { Program: (node) => context.report({ node, message: `Add ${folder} to scripts/lint-layers.js.` }) };
  const check = ({ source }) => {
    if (!source?.value?.startsWith('.')) return;
    const imported = folderOf(join(dirname(context.filename), source.value));
    if (open.includes(imported)) return;
    context.report({ node: source, message: `${folder} may not import from ${imported}. See scripts/lint-layers.js.` });
  };
  const kinds = [
    'ImportDeclaration',
    'ExportNamedDeclaration',
    'ExportAllDeclaration',
    'ImportExpression',
    'TSImportType',
  ];
  return Object.fromEntries(kinds.map((kind) => [kind, check]));
}

export default { meta: { name: 'layers' }, rules: { 'import-downward': { create } } };
