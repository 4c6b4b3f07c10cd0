import assert from 'node:assert/strict';
import { testForked } from '../helpers/harness.js';
import { bodyOf } from '../helpers/source.js';

const LARGE_STEP = 'globalThis.rows = Array.from({ length: 30_000 }, () => Array(126).fill(0))';

/** V8 derives this tag from its flags. It is read before and after the job's garbage has been collected twice. */
const tagsAroundCollections = bodyOf(({ require }) => {
  const { cachedDataVersionTag } = require('node:v8');
  const before = cachedDataVersionTag();
  const recent = [];
  for (let count = 0, drops = 0, previous = 0; drops < 2; count++) {
    recent[count % 40_000] = Array(126).fill(count);
    if (count % 1000 > 0) continue;
    const { space_used_size: used } = require('node:v8')
      .getHeapSpaceStatistics()
      .find(({ space_name: name }) => name === 'old_space');
    if (used < previous - 10e6) drops++;
    previous = used;
  }
  return [before, cachedDataVersionTag()];
});

for (const execArgv of [[], ['--heap-growing-percent=50']]) {
  testForked(
    `a busy worker's collections leave V8's flags as they were: ${execArgv[0] ?? 'the defaults'}`,
    async (kit) => {
      const pool = kit.run(kit.template({ execArgv }).eval(LARGE_STEP), './jobs.js#exec');
      const [before, after] = await pool.call(tagsAroundCollections);
      assert.equal(after, before);
    },
  );
}
