// What Vitest offers works in warmfork's pool as in its own `forks` pool.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { range } from '../helpers/harness.js';
import { until, untilDead } from '../helpers/processes.js';
import { configWith, testEachVitest } from '../helpers/vitest.js';

const GLOBALS = 'globals: true,';
const IS_FORKED = `expect(process.title.startsWith('warmfork')).toBe(!process.env.POOL)`;

const copies = (count, name, source) =>
  Object.fromEntries(range(count).map((index) => [name.replace('N', index), source]));

const heavyPackage = (value) => ({
  'node_modules/heavy/package.json': '{ "name": "heavy" }',
  'node_modules/heavy/index.js': `exports.value = ${value};`,
});

/** Runs the project under both pools, and resolves to warmfork's run. */
async function runBoth(project, args) {
  const [ours, theirs] = [await project.runVitest(args), await project.runVitest(args, { POOL: 'forks' })];
  assert.deepEqual([ours.code, ours.outcomes], [theirs.code, theirs.outcomes], ours.output);
  return ours;
}

testEachVitest('React files pass under each environment, chosen by config or by docblock', async (kit, create) => {
  const source = (check) => `
    import { fireEvent, render, screen } from '@testing-library/react';
    import { createElement, useState } from 'react';
    function Counter() {
      const [count, setCount] = useState(0);
      return createElement('button', { onClick: () => setCount(count + 1) }, count);
    }
    test('clicks', () => {
      fireEvent.click(render(createElement(Counter)).getByText('0'));
      expect(screen.getByText('1').outerHTML).toMatchInlineSnapshot('"<button>1</button>"');
    });
    test('is cleaned up, and forked', () => { expect(document.body.innerHTML).toBe(''); ${IS_FORKED}; });
    test('has its environment', () => { ${check}; document.title = globalThis.leftBehind = 'x'; });
    test("has React's warnings", () => {
      const spy = vi.spyOn(console, 'error').mockReturnValue();
      render(createElement('p', null, [createElement('b'), createElement('b')]));
      expect(spy.mock.calls[0][0]).toMatch(/unique "key"/);
    });`;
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

testEachVitest("a file's process looks as it does under forks", async (kit, create) => {
  const log = kit.log();
  const project = create({
    'vitest.config.js': configWith(`${GLOBALS} env: { MINE: 'a b' }, execArgv: ['--expose-gc'], provide: { port: 1 },
      setupFiles: ['./setup.js']`).replace('cacheDir', `define: { VERSION: '"1"' }, cacheDir`),
    'setup.js': `process.env.FROM_SETUP = '1';`,
    ...heavyPackage(1),
    ...copies(
      3,
      'fileN.test.js',
      `import { appendFileSync } from 'node:fs';
      import { inject } from 'vitest';
      import 'heavy';
      test('reports', () => {
        const { POOL, ...env } = process.env;
        const globals = Reflect.ownKeys(globalThis).map(String).filter((name) => !name.includes('warmfork')).sort();
        const { argv, execArgv, connected, stdout } = process;
        const facts = { env, globals, argv, execArgv, connected, send: typeof process.send, isTty: stdout.isTTY };
        const cached = Object.keys(require.cache).filter((path) => !path.includes('node_modules/warmfork'));
        const more = { cached, cwd: process.cwd(), port: inject('port'), version: VERSION, gc: typeof gc };
        appendFileSync('${log.path}', JSON.stringify({ ...facts, ...more }) + '\\n');
      });`,
    ),
  });
  await runBoth(project);
  const reports = log.lines().map((line) => JSON.parse(line));
  assert.deepEqual(reports.slice(0, 3), reports.slice(3));
  const { env, gc } = reports[2];
  assert.deepEqual([env.MINE, env.FROM_SETUP, env.VITEST_POOL_ID, gc], ['a b', '1', '1', 'function']);
});

const IPC = `
  import { appendFileSync } from 'node:fs';
  const outcomeOf = (action) => { try { return action(); } catch (error) { return [error.name, error.code]; } };
  test('sends', async () => {
    const callbacks = await Promise.all(
      [[], [undefined], [null, {}]].map((rest) => new Promise((resolve) => process.send('ready', ...rest, resolve))),
    );
    const wrong = [[], [1n], [() => {}], ['text', {}], ['text', null, 1], [{ f() {} }]];
    const { channel } = process;
    const facts = [
      callbacks, process.send({ map: new Map() }), wrong.map((args) => outcomeOf(() => process.send(...args))),
      [channel.fd > 2, typeof channel.ref, typeof channel.unref, process.connected],
      ['message', 'error', 'disconnect'].map((event) => process.listenerCount(event)),
    ];
    appendFileSync('LOG', JSON.stringify(facts) + '\\n');
  });`;

testEachVitest('`process.send` and its kin behave as under forks', async (kit, create) => {
  const log = kit.log();
  const project = create({
    'vitest.config.js': configWith(GLOBALS),
    ...copies(2, 'fileN.test.js', IPC.replace('LOG', log.path)),
    'z.test.js': `test('disconnects', () => new Promise(() => process.disconnect()), 3000);`,
  });
  await runBoth(project);
  assert.deepEqual([new Set(log.lines()).size, log.lines().length], [1, 4], log.lines().join('\n'));
  assert.deepEqual(JSON.parse(log.lines()[0])[0], [null, null, null]);
});

testEachVitest('`detectAsyncLeaks` reports the leaks that it reports under forks', async (kit, create) => {
  const project = create({
    'vitest.config.js': configWith(`${GLOBALS} detectAsyncLeaks: true, environment: 'jsdom'`),
    ...heavyPackage(1),
    ...copies(2, 'cleanN.test.js', `test('logs', async () => console.log((await import('heavy')).value));`),
    'leaky.test.js': `test('leaks', () => { setTimeout(() => {}, 1e5); new Promise(() => {}); });`,
  });
  const leaksIn = ({ output }) => output.match(/^\w+ leaking in .*/gm);
  const [ours, theirs] = [await project.runVitest(), await project.runVitest([], { POOL: 'forks' })];
  assert.deepEqual(leaksIn(ours), leaksIn(theirs), ours.output);
  assert.ok(leaksIn(ours).includes('Timeout leaking in leaky.test.js'), ours.output);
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

testEachVitest('snapshots, fake timers and output work, on two workers', async (kit, create) => {
  const log = kit.log();
  const project = create({
    'vitest.config.js': configWith(`${GLOBALS} maxWorkers: 2`),
    ...heavyPackage('(text) => console.log(text)'),
    ...copies(
      4,
      'fileN.test.js',
      `import { appendFileSync } from 'node:fs';
      import { value as print } from 'heavy';
      test('prints', () => { print('from a package'); process.stdout.write('raw output\\n'); });
      test('snapshot', () => expect({ big: 'x'.repeat(300_000), set: new Set([1n]) }).toMatchSnapshot());
      test('fake timers', async () => {
        vi.useFakeTimers();
        const fired = vi.fn();
        setTimeout(fired, 60_000);
        await import('./late.js');
        await vi.advanceTimersByTimeAsync(60_000);
        expect(fired).toHaveBeenCalledOnce();
        appendFileSync('${log.path}', process.env.VITEST_POOL_ID + '\\n');
      });`,
    ),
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

testEachVitest('a file that exits, crashes, throws or times out fails as under forks', async (kit, create) => {
  const project = create({
    'vitest.config.js': configWith(GLOBALS),
    'a-exit.test.js': `test('exits', () => process.exit(3));`,
    'b-crash.test.js': `test('crashes', () => process.kill(process.pid, 'SIGKILL'));`,
    'c-syntax.test.js': `import './missing.js';`,
    'd-stray.test.js': `test('strays', async () => { Promise.reject(new Error('stray')); await new Promise(setImmediate); });`,
    'e-slow.test.js': `test('waits', () => new Promise(() => {}), 50);`,
    'f-stubborn.test.js': `test('stays', () => { process.on('SIGTERM', () => {}); setInterval(() => {}, 1e3); });`,
    'g-environment.test.js': `// @vitest-${'environment'} edge-runtime\ntest('is not installed', () => {});`,
    'h-fine.test.js': `test('passes', () => { ${IS_FORKED}; });`,
  });
  const { code, output, outcomes } = await runBoth(project);
  assert.equal(code, 1);
  assert.ok(outcomes.includes('h-fine.test.js: passes: passed'), output);
  for (const pattern of [/process\.exit unexpectedly called with "3"/, /Worker exited unexpectedly/, /Error: stray/]) {
    assert.match(output, pattern);
  }
  assert.match(output, /Cannot find package '@edge-runtime\/vm'/);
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
    'sign.js': `import { value } from 'heavy';
      export function sign(number) {
        if (number < 0) return -value;
        return number > 0 ? value : 0;
      }`,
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
    ...copies(
      3,
      'fileN.test.js',
      `import { appendFileSync } from 'node:fs';
      import { value } from 'heavy';
      import source from './source.js';
      test('reports', () => appendFileSync('${log.path}', [source, value, process.ppid] + '\\n'));`,
    ),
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

for (const signal of ['SIGINT', 'SIGKILL']) {
  testEachVitest(`${signal} during a hung file leaves no process`, async (kit, create) => {
    const log = kit.log();
    const project = create({
      'vitest.config.js': configWith(GLOBALS),
      'later.test.js': '',
      'hung.test.js': `import { spawn } from 'node:child_process';
        import { appendFileSync } from 'node:fs';
        test('hangs', () => {
          appendFileSync('${log.path}', [process.pid, spawn('sleep', ['100']).pid].join('\\n') + '\\n');
          for (;;);
        });`,
    });
    const run = project.vitest(['run']);
    await until(() => log.lines().length === 2, 'the file to hang');
    run.child.kill(signal);
    await run.closed;
    await untilDead(...log.lines().map(Number));
  });
}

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
