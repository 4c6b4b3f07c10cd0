// Code that makes a template may be loaded again by that template, or by its workers.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { isTemplate } from 'warmfork/worker';
import { write } from '../helpers/files.js';
import { ROOT, testEveryLauncher, testEveryWire } from '../helpers/harness.js';
import { bodyOf, sourceOf } from '../helpers/source.js';

const [LIBRARY, WORKER] = ['index', 'worker'].map((name) => JSON.stringify(join(ROOT, `dist/bundle/${name}.js`)));

/** Each process that loads it leaves a line in the log. The limit keeps a failing test from filling the machine. */
const header = (kit, log) =>
  sourceOf('launch/counted-module.js', { launch: kit.launch, logPath: log.path })
    .replace("'warmfork'", LIBRARY)
    .replace("'warmfork/worker'", WORKER);

async function runFile(kit, body) {
  const log = kit.log();
  const result = await kit.node([write(kit.folder(), 'main.mjs', header(kit, log) + body)]).closed;
  return { ...result, loads: log.lines().length };
}

testEveryWire('`isTemplate()` is true in preloads and steps, and false in jobs and in the program', async (kit) => {
  const preload = write(kit.folder(), 'preload.cjs', `globalThis.inPreload = require(${WORKER}).isTemplate()`);
  const warm = kit.template(kit.isRemote ? {} : { execArgv: ['--no-warnings', '--require', preload] }).eval(
    bodyOf(async () => {
      const { isTemplate } = await import('warmfork/worker');
      const inStep = isTemplate();
      globalThis.look = () => [globalThis.inPreload ?? true, inStep, isTemplate()];
      globalThis.main = (socket) => socket.end(String(isTemplate()));
    }),
  );
  assert.deepEqual(await kit.run(warm, { global: 'look' }).call(), [true, true, false]);
  assert.deepEqual([String(await (await warm.run({ global: 'main' })).toArray()), isTemplate()], ['false', false]);
});

testEveryLauncher(
  'a program that is its own worker module works under the guard, and is refused at once without',
  async (kit) => {
    const main = `console.log(await run(template({ launch: '${kit.launch}' }).require(self), self + '#double').call(21))`;
    assert.equal((await runFile(kit, `if (!isTemplate() && !isWorker()) ${main}`)).stdout, '42\n');
    const { stdout, stderr, loads } = await runFile(kit, `if (!isWorker()) ${main}`);
    assert.deepEqual([stdout, loads], ['', 2]);
    assert.match(stderr, /main\.mjs:\d+ made a template.*without end.*isTemplate/);
  },
);

testEveryLauncher('a preload that makes a pool is refused in the template, and the parent learns why', async (kit) => {
  const log = kit.log();
  const body = `await template({ launch: '${kit.launch}' }).ready().catch((error) => console.log(error.message))`;
  const preload = write(kit.folder(), 'preload.mjs', header(kit, log) + body);
  const main = write(kit.folder(), 'main.mjs', '');
  const { stdout } = await kit.node([main], { env: { NODE_OPTIONS: `--import ${preload}` } }).closed;
  assert.match(stdout, /^No worker could start.*preload\.mjs.*isTemplate/);
  assert.equal(log.lines().length, 2);
});

testEveryLauncher('a step that calls the function which made its template is refused', async (kit) => {
  const { stderr, loads } = await runFile(
    kit,
    `export const main = () => template({ launch: '${kit.launch}' }).warm(self + '#main').ready();
    if (!isTemplate()) await main();`,
  );
  assert.match(stderr, /without end.*isTemplate/);
  assert.equal(loads, 3);
});

testEveryLauncher("a worker's module may make its own pool, but may not use it while it loads", async (kit) => {
  const pool = `const pool = run(self + '#count', { launch: '${kit.launch}' });
    export const count = async (n) => (n === 0 ? 0 : 1 + (await pool.call(n - 1)));`;
  assert.equal((await runFile(kit, `${pool} if (!isWorker()) console.log(await pool.call(2))`)).stdout, '2\n');
  const { stderr, loads } = await runFile(kit, `${pool} await pool.call(0)`);
  assert.match(stderr, /workers without end.*isTemplate/);
  assert.equal(loads, 2);
});

testEveryLauncher('a step may make a pool, also through the helper that made its own template', async (kit) => {
  const { stdout } = await runFile(kit, sourceOf('launch/pool-in-step.js'));
  assert.equal(stdout, '8\n');
});

testEveryLauncher("a preload in a step's thread is in a template, and one in a job's thread is not", async (kit) => {
  const preload = write(kit.folder(), 'preload.cjs', `globalThis.inPreload = require(${WORKER}).isTemplate()`);
  const thread = write(kit.folder(), 'thread.cjs', 'require("worker_threads").parentPort.postMessage(inPreload)');
  const step = bodyOf(async ({ args, require }) => {
    async function askThread() {
      const thread = new (require('node:worker_threads').Worker)(args[0]);
      const [answer] = await require('node:events').once(thread, 'message');
      return thread.terminate().then(() => answer);
    }
    const inStep = await askThread();
    globalThis.look = async () => [inStep, await askThread()];
  });
  const warm = kit.template({ execArgv: ['--no-warnings', '--require', preload] }).eval(step, thread);
  assert.deepEqual(await kit.run(warm, { global: 'look' }).call(), [true, false]);
});
