import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { configWith, copies, GLOBALS, testEachVitest } from '../helpers/vitest.js';

testEachVitest('where it cannot fork, it says why once and uses the forks pool', async (kit, create) => {
  const project = create({
    'vitest.config.js': configWith(GLOBALS),
    ...copies(3, 'fileN.test.js', `test('is spawned', () => expect(process.title).not.toMatch(/^warmfork/));`),
  });
  rmSync(project.path('node_modules/warmfork/dist/native'), { recursive: true });
  const { code, output } = await project.runVitest();
  assert.equal(code, 0, output);
  assert.equal(output.match(/warmfork: Test files run in Vitest's own `forks` pool\. .*addon/g).length, 1);
});

testEachVitest('wrong options and an old Vitest get clear errors', async (kit, create) => {
  const project = create({ 'file.test.js': `import { test } from 'vitest'; test('passes', () => {});` });
  const outputWith = async (poolOptions) => {
    project.write({ 'vitest.config.js': configWith('', poolOptions) });
    const { code, stdout, stderr } = await project.vitest(['run']).closed;
    assert.equal(code, 1);
    return stdout + stderr;
  };
  assert.match(await outputWith(`{ preloads: [] }`), /no option `preloads`. Did you mean `preload`/);
  assert.match(await outputWith(`{ preload: ['nothing'] }`), /cannot preload "nothing": it cannot be found/);

  project.write({
    'old/node_modules/vitest/package.json': '{ "version": "3.2.4" }',
    'old/main.js': `import { warmforkPool } from 'warmfork/vitest'; warmforkPool();`,
  });
  assert.match(
    (await project.start(['old/main.js']).closed).stderr,
    /works with Vitest 4.1 to 5, and this is Vitest 3.2.4/,
  );
});
