// What happens when a release of Node changes one of the private parts in docs/node-internals.md.
import assert from 'node:assert/strict';
import { chmodSync } from 'node:fs';
import { write } from '../helpers/files.js';
import { range, testForked } from '../helpers/harness.js';
import { bodyOf, sourceOf } from '../helpers/source.js';

const PRELUDE = sourceOf('builtins/expose-internals.cjs');

/** An executable that is this Node, after `change` has run in it. */
function changedNode(kit, change) {
  const folder = kit.folder();
  const script = write(folder, 'change.cjs', `${PRELUDE} ${change}`);
  const source = `#!/bin/sh\nexec '${process.execPath}' --expose_internals -r '${script}' "$@"`;
  const execPath = write(folder, 'node', source);
  chmodSync(execPath, 0o755);
  return execPath;
}

const LARGE_HEAP = 'globalThis.data = Array.from({ length: 5e5 }, (_, id) => ({ id }))';
const DRAW = 'return require("crypto").randomInt(2 ** 40)';

/** Each gives a change, and the reason why workers are then not forked, if they are not. */
const CHANGES = {
  'the table of modules has changed': ['modules.map.get("path").loaded = "yes"', /internal/],
  'modules cannot be hidden again': ['delete modules.setRealmAllowRequireByUsers'],
  "the event loop's start time is gone": ["internalBinding('performance').constants = {}"],
  "crypto's caches have moved": [
    "require('crypto'); modules.map.delete('internal/crypto/random')",
    /internal\/crypto\/random is missing/,
  ],
  "crypto's caches are larger": [
    bodyOf(({ require }) => {
      const random = require('internal/crypto/random');
      const cache = new Uint32Array(5000);
      let used = cache.length;
      random.randomInt = () => (used === cache.length && (random.randomFillSync(cache), (used = 0)), cache[used++]);
    }),
    /repeated random numbers/,
  ],
  'a repair throws in the child': [
    bodyOf(({ require }) => {
      const random = require('internal/crypto/random');
      const { randomUUID } = random;
      const { readlinkSync } = require('node:fs');
      const template = readlinkSync('/proc/self');
      random.randomUUID = () => {
        if (readlinkSync('/proc/self') !== template) throw new Error('no entropy');
        return randomUUID();
      };
    }),
    /trial fork on Node \S+ failed: no entropy/,
  ],
};

for (const [name, [change, problem]] of Object.entries(CHANGES)) {
  testForked(`if ${name}, workers ${problem ? 'are spawned, and the reason says so' : 'still fork'}`, async (kit) => {
    const warm = kit.template({ launch: 'auto', execPath: changedNode(kit, change) }).eval(LARGE_HEAP);
    const pool = kit.run(warm.eval('require("crypto")'), './jobs.js#exec', { maxJobs: 1 });
    const { launch, reason } = await pool.ready();
    assert.equal(launch, problem ? 'spawn' : 'fork', reason);
    if (problem) assert.match(reason, problem);
    assert.equal(new Set(await Promise.all(range(3).map(() => pool.call(DRAW)))).size, 3);
  });
}
