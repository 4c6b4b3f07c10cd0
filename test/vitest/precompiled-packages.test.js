// Compiling never changes a result. fixtures/package-cases.js has the cases, and Vitest's `forks` pool vouches for them.
import assert from 'node:assert/strict';
import { CASES } from '../fixtures/package-cases.js';
import { configWith, ONE_VERSION, testEachVitest } from '../helpers/vitest.js';

/** The package notes in a log whether a template ran it. */
function packageSource(name, definition, format, log) {
  const { uses = [], code = definition } = typeof definition === 'string' ? {} : definition;
  const isModule = format === 'module';
  return [
    ...uses.map((used) =>
      isModule ? `import { value as ${used} } from '${used}';` : `const ${used} = require('${used}').value;`,
    ),
    `process.getBuiltinModule('fs').appendFileSync('${log}', '${name} ' + process.title.includes('template') + '\\n');`,
    code,
    isModule ? 'export { value };' : 'exports.value = value;',
  ].join('\n');
}

function filesOf({ packages, files }, format, log) {
  const imports = Object.keys(packages).map((name) => `import { value as ${name} } from '${name}'; void [${name}];`);
  const plain = `${imports.join('\n')} test('imports everything', () => {});`;
  return {
    'a1.test.js': plain,
    'a2.test.js': plain,
    ...files,
    ...Object.fromEntries(
      Object.entries(packages).flatMap(([name, definition]) => [
        [`node_modules/${name}/package.json`, JSON.stringify({ name, type: format, main: 'index.js' })],
        [`node_modules/${name}/index.js`, packageSource(name, definition, format, log)],
      ]),
    ),
  };
}

function writeCases(kit, project, format) {
  const chosen = Object.entries(CASES).filter(([, { formats }]) => formats?.includes(format) ?? true);
  const cases = chosen.map(([title, entry], index) => ({ ...entry, title, root: `case${index}`, log: kit.log() }));
  for (const entry of cases) {
    for (const [name, text] of Object.entries(filesOf(entry, format, entry.log.path))) {
      project.write({ [`${entry.root}/${name}`]: text.replaceAll('FOLDER', project.path(entry.root)) });
    }
  }
  const projects = cases.map(({ root, options, poolOptions }) => {
    const test = JSON.stringify({ name: root, globals: true, maxWorkers: 1, ...options });
    return `{ root: '${project.path(root)}', test: { ...${test}, pool: poolWith(${JSON.stringify(poolOptions)}) } }`;
  });
  project.write({ 'vitest.config.js': configWith(`projects: [${projects.join(',\n')}]`) });
  return cases;
}

for (const format of ['commonjs', 'module']) {
  testEachVitest(
    `a precompiled ${format} package never changes a result`,
    async (kit, createProject) => {
      const project = createProject({});
      const cases = writeCases(kit, project, format);
      const { code, output, outcomes } = await project.runVitest();
      assert.equal(code, 0, output);
      assert.doesNotMatch(output, /warmfork: |warning/i);
      for (const { title, log } of cases) assert.doesNotMatch(log.lines().join(), /true/, title);

      const underForks = await project.runVitest(['case.test', 'other.test'], { POOL: 'forks' });
      assert.equal(underForks.code, 0, underForks.output);
      assert.deepEqual(
        outcomes.filter((line) => !line.includes('imports everything')),
        underForks.outcomes,
      );
      assert.equal(output.match(/^stdout \| .*\nloading$/gm).length, 3);
    },
    { versions: ONE_VERSION, timeout: 600_000 },
  );
}
