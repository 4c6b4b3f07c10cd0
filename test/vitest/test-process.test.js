import assert from 'node:assert/strict';
import { until, untilDead } from '../helpers/processes.js';
import { bodyOf, sourceOf } from '../helpers/source.js';
import { configWith, copies, GLOBALS, heavyPackage, IS_FORKED, runBoth, testEachVitest } from '../helpers/vitest.js';

testEachVitest("a file's process looks as it does under forks", async (kit, create) => {
  const log = kit.log();
  const project = create({
    'vitest.config.js': configWith(`${GLOBALS} env: { MINE: 'a b' }, execArgv: ['--expose-gc'], provide: { port: 1 },
      setupFiles: ['./setup.js']`).replace('cacheDir', `define: { VERSION: '"1"' }, cacheDir`),
    'setup.js': `process.env.FROM_SETUP = '1';`,
    ...heavyPackage(1),
    ...copies(3, 'fileN.test.js', sourceOf('vitest/reports-process.js', { logPath: log.path })),
  });
  await runBoth(project);
  const reports = log.lines().map((line) => JSON.parse(line));
  assert.deepEqual(reports.slice(0, 3), reports.slice(3));
  const { env, gc } = reports[2];
  assert.deepEqual([env.MINE, env.FROM_SETUP, env.VITEST_POOL_ID, gc], ['a b', '1', '1', 'function']);
});

const sendsMessages = (log) =>
  bodyOf(
    ({ logPath, test }) => {
      const { appendFileSync } = process.getBuiltinModule('node:fs');
      const outcomeOf = (action) => {
        try {
          return action();
        } catch (error) {
          return [error.name, error.code];
        }
      };
      test('sends', async () => {
        const callbacks = await Promise.all(
          [[], [undefined], [null, {}]].map(
            (rest) => new Promise((resolve) => process.send('ready', ...rest, resolve)),
          ),
        );
        const wrong = [[], [1n], [() => {}], ['text', {}], ['text', null, 1], [{ f() {} }]];
        const { channel } = process;
        const facts = [
          callbacks,
          process.send({ map: new Map() }),
          wrong.map((args) => outcomeOf(() => process.send(...args))),
          [channel.fd > 2, typeof channel.ref, typeof channel.unref, process.connected],
          ['message', 'error', 'disconnect'].map((event) => process.listenerCount(event)),
        ];
        appendFileSync(logPath, JSON.stringify(facts) + '\n');
      });
    },
    { logPath: log.path },
  );

testEachVitest('`process.send` and its kin behave as under forks', async (kit, create) => {
  const log = kit.log();
  const project = create({
    'vitest.config.js': configWith(GLOBALS),
    ...copies(2, 'fileN.test.js', sendsMessages(log)),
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

for (const signal of ['SIGINT', 'SIGKILL']) {
  testEachVitest(`${signal} during a hung file leaves no process`, async (kit, create) => {
    const log = kit.log();
    const project = create({
      'vitest.config.js': configWith(GLOBALS),
      'later.test.js': '',
      'hung.test.js': bodyOf(
        ({ logPath, test }) => {
          const { spawn } = process.getBuiltinModule('node:child_process');
          const { appendFileSync } = process.getBuiltinModule('node:fs');
          test('hangs', () => {
            appendFileSync(logPath, [process.pid, spawn('sleep', ['100']).pid].join('\n') + '\n');
            for (;;);
          });
        },
        { logPath: log.path },
      ),
    });
    const run = project.vitest(['run']);
    await until(() => log.lines().length === 2, 'the file to hang');
    run.child.kill(signal);
    await run.closed;
    await untilDead(...log.lines().map(Number));
  });
}
