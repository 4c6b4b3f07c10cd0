import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MemoryGauge } from '../../dist/worker-runtime/worker/memory-gauge.js';

test('the exact look is needed only once the process may have grown by all its room', () => {
  const process = { privateKb: 24, growthKb: 5000 };
  const gauge = new MemoryGauge(1, { privateKb: () => process.privateKb, growthKb: () => process.growthKb });
  assert.deepEqual([gauge.mayBeOver(), gauge.isOver()], [true, false]);
  assert.equal(gauge.hasGrown(), false);
  process.growthKb += 999;
  assert.deepEqual([gauge.hasGrown(), gauge.mayBeOver()], [true, false]);
  Object.assign(process, { privateKb: 1025, growthKb: 6001 });
  assert.deepEqual([gauge.mayBeOver(), gauge.isOver()], [true, true]);
});
