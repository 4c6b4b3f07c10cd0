import assert from 'node:assert/strict';
import { range, testEveryWire, testOnce } from '../helpers/harness.js';

testEveryWire(
  '`maxMessageBytes` refuses arguments, results, events and errors, and the worker lives on',
  async (kit) => {
    const pool = kit.pool('exec', { maxMessageBytes: 10_000 });
    const big = 'Buffer.alloc(10_000)';
    const calls = [['', Buffer.alloc(10_000)], [`return ${big}`], [`emit(${big})`], [`throw ${big}`]];
    for (const args of calls)
      await assert.rejects(pool.call(...args), { code: 'ERR_MESSAGE_TOO_LARGE', message: /maxMessageBytes/ });
    assert.deepEqual(await pool.call('return [workerId(), args[0].length]', Buffer.alloc(9900)), [1, 9900]);
  },
);

testEveryWire('messages of every size cross, around the edges of every buffer', async (kit) => {
  const pool = kit.pool('echo', { max: 1, load: 8 });
  const sizes = range(12).flatMap((power) => range(5).map((step) => 2 ** (power + 10) - 16 * step));
  const inputs = sizes.map((size) => Buffer.alloc(size, String(size)));
  const outputs = await Promise.all(inputs.map((input) => pool.call(input)));
  assert.deepEqual(
    sizes.filter((_, index) => !inputs[index].equals(outputs[index])),
    [],
  );
});

testOnce('a 500 MB Buffer crosses both ways', async (kit) => {
  const input = Buffer.alloc(500e6, 'seventeen letters');
  assert.ok(input.equals(await kit.pool('echo').call(input)));
});
