import assert from 'node:assert/strict';
import { sourceOf } from '../helpers/source.js';
import { configWith, copies, GLOBALS, IS_FORKED, runBoth, testEachVitest } from '../helpers/vitest.js';

testEachVitest('React files pass under each environment, chosen by config or by docblock', async (kit, create) => {
  const source = (check) => `${sourceOf('vitest/react-counter.js')}
    function checkForked() { ${IS_FORKED}; }
    function checkEnvironment() { ${check}; }`;
  const isClean = `expect([document.title, globalThis.leftBehind]).toEqual(['', undefined])`;
  const project = create({
    'vitest.config.js': configWith(`${GLOBALS} environment: 'jsdom'`),
    ...copies(3, 'jsdomN.test.js', source(`${isClean}; expect(navigator.userAgent).toMatch(/jsdom/)`)),
    ...copies(3, 'happyN.test.js', `// @vitest-${'environment'} happy-dom\n${source(`${isClean}; happyDOM`)}`),
    'url.test.js': `/** @vitest-${'environment'}-options { "url": "https://a.test/" } */
      ${source(`expect(location.href).toBe('https://a.test/')`)}`,
    'node.test.js': `// @vitest-${'environment'} node
      test('has no page', () => expect(typeof document).toBe('undefined'));`,
    'custom.test.js': `// @vitest-${'environment'} custom
      test('has its global', () => { expect(custom).toBe(1); ${IS_FORKED}; });`,
    'node_modules/vitest-environment-custom/package.json': '{ "type": "module", "main": "index.js" }',
    'node_modules/vitest-environment-custom/index.js': `export default {
      name: 'custom', viteEnvironment: 'ssr', setup: (global) => ((global.custom = 1), { teardown() {} }) };`,
  });
  const { code, output, outcomes } = await runBoth(project);
  assert.deepEqual([code, outcomes.length], [0, 30], output);
  assert.doesNotMatch(output, /warmfork: |warning/i);
});

testEachVitest('the template holds each environment, and `verbose` says where the time went', async (kit, create) => {
  const source = `test('is forked', () => { ${IS_FORKED}; });`;
  const project = create({
    'vitest.config.js': configWith(GLOBALS, '{ verbose: true }'),
    ...Object.fromEntries(
      ['node', 'jsdom', 'happy-dom'].map((name) => [
        `${name}.test.js`,
        `// @vitest-${'environment'} ${name}\n${source}`,
      ]),
    ),
  });
  const { code, output } = await project.runVitest();
  assert.equal(code, 0, output);
  assert.match(output.match(/^warmfork: .*/gm).join('\n'), /^warmfork: 3 processes spent .* in tests\.$/);
});
