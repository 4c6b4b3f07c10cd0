import assert from 'node:assert/strict';
import { testForked } from '../helpers/harness.js';
import { childrenOf, until, untilDead } from '../helpers/processes.js';

testForked('one worker is forked ahead, and runs nothing until a pool takes it', async (kit) => {
  const log = kit.log();
  const warm = kit
    .template()
    .eval("(await import('warmfork/worker')).afterFork(() => require('fs').appendFileSync(args[0], 'x\\n'))", log.path);
  const { pid } = await warm.ready();
  const [spare] = await until(() => childrenOf(pid).length === 1 && childrenOf(pid));
  assert.deepEqual(log.lines(), []);
  assert.equal(await kit.run(warm, './jobs.js#pid').call(), spare);
  await until(() => childrenOf(pid).length === 2);
  assert.deepEqual(log.lines(), ['x']);
});

testForked('a spare that has died, or that lacks a later step, is not used', async (kit) => {
  const warm = kit.template();
  const { pid } = await warm.ready();
  const [spare] = await until(() => childrenOf(pid).length === 1 && childrenOf(pid));
  process.kill(spare, 'SIGKILL');
  await untilDead(spare);
  await warm.ready();
  warm.eval('globalThis.late = () => 42');
  assert.equal(await kit.run(warm, { global: 'late' }).call(), 42);
});

testForked(
  'after starts that follow each other, the template goes back to one spare, which still works',
  async (kit) => {
    const warm = kit.template();
    const { pid } = await warm.ready();
    const workers = [];
    while (workers.length < 8) workers.push(await kit.run(warm, './jobs.js#pid', { max: 1, stop: Infinity }).call());
    assert.equal(new Set(workers).size, 8);
    const spares = () => childrenOf(pid).filter((child) => !workers.includes(child));
    const [spare] = await until(() => spares().length === 1 && spares());
    assert.equal(await kit.run(warm, './jobs.js#pid').call(), spare);
  },
);
