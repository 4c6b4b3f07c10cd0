// Compiles the programs in fixtures/types against the tarball.
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { FIXTURES, ROOT, testOnce } from '../helpers/harness.js';
import { createProject, toolPath } from '../helpers/project.js';

const names = readdirSync(join(FIXTURES, 'types'));
const files = Object.fromEntries(names.map((name) => [name, readFileSync(join(FIXTURES, 'types', name), 'utf8')]));
const FLAGS = ['--noEmit', '--strict', '--module', 'nodenext', '--target', 'esnext', '--types', 'node'];

for (const compiler of ['typescript', 'typescript5']) {
  testOnce(`with ${compiler}, right calls compile and have their types, and wrong ones are refused`, async (kit) => {
    const typeRoots = ['--typeRoots', join(ROOT, 'node_modules/@types')];
    await createProject(kit, files).run([join(toolPath(compiler), 'bin/tsc'), ...FLAGS, ...typeRoots, ...names]);
  });
}

const ENTRIES = ['', '/worker', '/flow', '/bullmq'].map(
  (entry, index) => `export * as entry${index} from 'warmfork${entry}';`,
);

for (const major of [22, 24, 26]) {
  testOnce(`the types compile with those of Node ${major}, without \`skipLibCheck\``, async (kit) => {
    const entries = { 'entries.mts': ENTRIES.join('\n'), 'entries.cts': ENTRIES.join('\n') };
    const project = createProject(kit, { ...files, ...entries });
    mkdirSync(project.path('node_modules/@types'));
    symlinkSync(toolPath(`types-node${major}`), project.path('node_modules/@types/node'));
    await project.run([join(toolPath('typescript'), 'bin/tsc'), ...FLAGS, ...names, ...Object.keys(entries)]);
  });
}
