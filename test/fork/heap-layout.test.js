import assert from 'node:assert/strict';
import { testForked } from '../helpers/harness.js';
import { bodyOf } from '../helpers/source.js';

const PAGE_BYTES = 256 * 1024;

testForked("a template's heap takes few mappings, and its data reaches a worker whole", async (kit) => {
  const warm = kit.template().eval('globalThis.rows = Array.from({ length: 50_000 }, (_, id) => Array(126).fill(id))');
  const inspect = bodyOf(({ require }) => {
    const maps = require('node:fs').readFileSync('/proc/self/maps', 'latin1');
    const sizes = [...maps.matchAll(/^(\w+)-(\w+) rw-p \S+ \S+ 0 /gm)].map(([, from, to]) => `0x${to}` - `0x${from}`);
    return { sizes, isWhole: globalThis.rows.every((row, id) => row.every((item) => item === id)) };
  });
  const { sizes, isWhole } = await kit.run(warm, './jobs.js#exec').call(inspect);
  assert.ok(isWhole);
  const bytesIn = (test) => sizes.filter(test).reduce((sum, size) => sum + size, 0);
  assert.ok(bytesIn((size) => size === PAGE_BYTES) < 25e6, 'most of the 50 MB is not in pages on their own');
  assert.ok(bytesIn((size) => size > PAGE_BYTES && size < 2 ** 21) > 25e6, 'and is too short for a huge page');
});
