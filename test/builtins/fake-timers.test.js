import assert from 'node:assert/strict';
import { join } from 'node:path';
import { range, ROOT, testBoth, testEveryWire } from '../helpers/harness.js';

const SINON = join(ROOT, 'test/tools/node_modules/@sinonjs/fake-timers');
const INSTALL = `
  const fake = require(${JSON.stringify(SINON)});
  globalThis.clock = fake.install({ toFake: Object.keys(fake.timers) });
`;

testEveryWire(
  "sinon's clock from a step stalls no worker, and gets none of the runtime's timers or ticks",
  async (kit) => {
    const template = kit.template().eval(`${INSTALL} globalThis.countTimers = () => clock.countTimers();`);
    const pool = kit.run(template, { global: 'countTimers' }, { max: 1, graceMs: 120_000 });
    assert.deepEqual(new Set(await Promise.all(range(500).map(() => pool.call()))), new Set([0]));
    await pool.close();
  },
);

testBoth("a worker under sinon's clock writes all its output before it exits", async (kit) => {
  const code = `${INSTALL} globalThis.print = () => { for (let n = 0; n < 100; n++) console.log('x'.repeat(9999)); };`;
  const program = kit.program(`
    const pool = run(jobs().eval(${JSON.stringify(code)}), { global: 'print' });
    await pool.call();
    await pool.close();
  `);
  const { code: exitCode, stdout } = await program.closed;
  assert.deepEqual([exitCode, stdout.length], [0, 1_000_000]);
});
