import assert from 'node:assert/strict';
import { pipeline } from 'warmfork/flow';
import { range, testEveryLauncher, testEveryWire } from '../helpers/harness.js';

const TAKE_TURN = 'spin(args[0]); return (globalThis.turns = (globalThis.turns ?? 0) + 1)';
const slowEvery = (count) => (n) => (n % count === count - 1 ? 25 : 0);

function assertRising(numbers) {
  assert.deepEqual(
    numbers,
    numbers.toSorted((a, b) => a - b),
  );
}

testEveryWire("a key's jobs start in order when `load: 'auto'` takes jobs back", async (kit) => {
  const pool = kit.pool('exec', { load: 'auto', max: 2, idle: 2 });
  await pool.ready();
  const turns = await Promise.all(range(2400).map((n) => pool.with({ key: n % 2 }).call(TAKE_TURN, slowEvery(301)(n))));
  for (const key of [0, 1]) assertRising(turns.filter((_, n) => n % 2 === key));
});

testEveryWire('with `async`, they do so when other jobs in their worker time out', async (kit) => {
  const pool = kit.pool('exec', { async: true, load: 8, max: 1 }).with({ key: 'only' });
  const turns = range(60).map((n) => {
    if (n % 15 === 0)
      pool
        .with({ timeoutMs: 5 })
        .call('spin(40); await sleep(1)')
        .catch(() => {});
    return pool.call(TAKE_TURN, 0);
  });
  assertRising(await Promise.all(turns));
});

testEveryLauncher('a pipeline stage with one worker gets its items in order', async (kit) => {
  const step = `let turns = 0; globalThis.stage = (ms) => { for (const end = Date.now() + ms; Date.now() < end; ); return turns++; }`;
  const stages = pipeline(kit.template().eval(step)).map({ global: 'stage' }, { parallel: 1 });
  assert.deepEqual(await stages.run(range(1500).map(slowEvery(200))).toArray(), range(1500));
});
