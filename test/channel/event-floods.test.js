import assert from 'node:assert/strict';
import { rejection, testEveryWire } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

testEveryWire(
  "a flood of events arrives whole and in order, a few for each turn of the parent's event loop",
  async (kit) => {
    const pool = kit.pool('exec', { max: 1 });
    let [expected, inTurn, mostInTurn] = [0, 0, 0];
    const onEvent = (number) => {
      assert.equal(number, expected++);
      if (inTurn++ === 0) setImmediate(() => (inTurn = 0));
      mostInTurn = Math.max(mostInTurn, inTurn);
    };
    const flood = 'for (let n = 0; n < 20_000; n++) emit(n);';
    await pool.with({ onEvent }).call(flood);
    assert.equal(expected, 20_000);
    expected = 0;
    assert.equal((await rejection(pool.with({ onEvent }).call(`${flood} process.exit(3)`))).exitCode, 3);
    assert.equal(expected, 20_000);
    assert.ok(mostInTurn <= 256, `${mostInTurn} events in one turn`);
  },
);

testEveryWire('a worker that emits without pause is held up, and the parent stays responsive', async (kit) => {
  const log = kit.log();
  let received = 0;
  let lead = 0;
  const onEvent = () => {
    if (++received % 100 === 0) lead = Math.max(lead, log.lines().length - received);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  };
  const pool = kit.pool('exec', { onEvent, graceMs: 0 });
  const controller = new AbortController();
  const flood = rejection(
    pool.with({ signal: controller.signal }).call('for (;;) emit(Buffer.alloc(1e5)), note(args[0], "")', log.path),
  );
  await until(() => received >= 500);
  controller.abort();
  assert.equal((await flood).code, 'ABORT_ERR');
  assert.ok(lead < 50, `the worker was ${lead} events ahead`);
});
