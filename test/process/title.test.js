import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { testBoth } from '../helpers/harness.js';

testBoth('`ps` tells the template from its workers', async (kit) => {
  const warm = kit.template();
  const titleOf = (pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0')[0];
  assert.equal(titleOf(await kit.run(warm, './jobs.js#pid').call()), 'warmfork worker 1 ./jobs.js#pid');
  assert.equal(titleOf((await warm.ready()).pid), 'warmfork template');
});
