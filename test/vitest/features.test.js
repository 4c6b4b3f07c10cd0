// What Vitest offers works in warmfork's pool as in its own `forks` pool.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { range } from '../helpers/harness.js';
import { sourceOf } from '../helpers/source.js';
import { configWith, copies, GLOBALS, heavyPackage, runBoth, testEachVitest } from '../helpers/vitest.js';

testEachVitest('snapshots, fake timers and output work, on two workers', async (kit, create) => {
  const log = kit.log();
  const project = create({
    'vitest.config.js': configWith(`${GLOBALS} maxWorkers: 2`),
    ...heavyPackage('(text) => console.log(text)'),
    ...copies(4, 'fileN.test.js', sourceOf('vitest/snapshots-timers-output.js', { logPath: log.path })),
    'late.js': '',
  });
  const { code, output } = await project.runVitest(['--update']);
  assert.equal(code, 0, output);
  for (const index of range(4))
    assert.match(output, RegExp(`stdout \\| file${index}.test.js > prints\nfrom a package`));
  assert.equal(output.match(/^raw output$/gm).length, 4);
  assert.deepEqual([...new Set(log.lines())].toSorted(), ['1', '2']);
  assert.equal(readdirSync(project.path('__snapshots__')).length, 4);
  assert.equal((await project.runVitest([], { POOL: 'forks', CI: '1' })).code, 0);
});

testEachVitest('bail, shards, lists and isolate: false work', async (kit, create) => {
  const project = create({
    'vitest.config.js': configWith(GLOBALS),
    ...heavyPackage(1),
    ...copies(4, 'fileN.test.js', `import 'heavy'; test('is first', () => expect(globalThis.count++ || 0).toBe(0));`),
    'file1.test.js': `test('fails', () => expect((globalThis.count = 1)).toBe(0));`,
  });
  const passes = ({ outcomes }) => outcomes.filter((line) => line.endsWith('passed')).length;
  assert.equal(passes(await runBoth(project, ['--bail=1'])), 1);
  assert.equal((await runBoth(project, ['--shard=1/2'])).outcomes.length, 2);
  assert.equal(passes(await runBoth(project, ['--no-isolate'])), 1);
  assert.equal((await project.vitest(['list']).closed).stdout.match(/is first/g).length, 3);
});

testEachVitest('both coverage providers count what they count under forks', async (kit, create) => {
  const project = create({
    'vitest.config.js': configWith(`${GLOBALS} coverage: { reporter: ['json'] }`),
    ...heavyPackage(1),
    'sign.js': sourceOf('vitest/sign.js'),
    ...copies(3, 'fileN.test.js', `import { sign } from './sign.js'; test('sign', () => expect(sign(5)).toBe(1));`),
  });
  for (const provider of ['v8', 'istanbul']) {
    const reports = [];
    for (const env of [{}, { POOL: 'forks' }]) {
      const { code, output } = await project.runVitest(['--coverage', `--coverage.provider=${provider}`], env);
      assert.equal(code, 0, output);
      reports.push(JSON.parse(readFileSync(project.path('coverage/coverage-final.json'), 'utf8')));
    }
    assert.deepEqual(reports[0], reports[1]);
    assert.deepEqual(Object.values(reports[0][project.path('sign.js')].s), [3, 0, 3]);
  }
});

testEachVitest('watch mode reuses its templates, and sees changes to sources and packages', async (kit, create) => {
  const log = kit.log();
  const project = create({
    'vitest.config.js': configWith(GLOBALS),
    ...heavyPackage(1),
    'source.js': `export default 'a';`,
    ...copies(3, 'fileN.test.js', sourceOf('vitest/reports-versions.js', { logPath: log.path })),
  });
  const watcher = project.vitest(['--watch']);
  const runs = (count) => watcher.printed(RegExp(`(Waiting for file changes[^]*){${count}}`));
  await runs(1);
  project.write({ 'source.js': `export default 'b';` });
  await runs(2);
  project.write({ ...heavyPackage(2), 'source.js': `export default 'c';` });
  await runs(3);
  const thrice = (line) => [line, line, line];
  const template = log.lines()[0].split(',')[2];
  assert.notEqual(Number(template), watcher.child.pid);
  assert.deepEqual(
    log.lines(),
    ['a,1', 'b,1', 'c,2'].flatMap((line) => thrice(`${line},${template}`)),
  );
});
