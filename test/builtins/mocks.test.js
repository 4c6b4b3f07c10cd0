import assert from 'node:assert/strict';
import { join } from 'node:path';

import { FIXTURES, range, rejection, testEveryLauncher, testEveryWire } from '../helpers/harness.js';

const MODULE = './mocks.cjs';

const VALUE = {
  text: ['short', 'long'.repeat(30_000), '\ud800'],
  numbers: [-0, 1.5, 70_000, 2n ** 70n],
  bytes: [Buffer.from('bytes'), Float64Array.of(1, 2), Buffer.alloc(100_000, 1)],
  collections: new Map([[new Date(5), new Set([/pattern/g])]]),
  inherited: { toString: 1, constructor: 2, hasOwnProperty: 3 },
  error: new RangeError('as a value'),
};

function openPool(kit, template) {
  const events = [];
  const options = {
    max: 1,
    // Long enough that a worker which does not exit fails the test.
    graceMs: 120_000,
    done: `${MODULE}#done`,
    expose: { double: (value) => 2 * value },
    onEvent: (event) => events.push(event),
  };
  return { pool: kit.run(template.require(MODULE), MODULE, options), events };
}

/** Uses each kind of message, and then closes the pool. */
async function assertWorks(kit, { pool, events }) {
  const { echo, echoLater, fail, ask } = pool.api;
  assert.deepEqual(await echo(VALUE), VALUE);
  assert.deepEqual(await Promise.all(range(200).map((index) => echoLater(index))), range(200));
  assert.equal((await rejection(fail('thrown'))).message, 'thrown');
  assert.equal(await ask(21), 42);

  const streamed = [];
  for await (const value of pool.with({ name: 'count' }).stream(100)) streamed.push(value);
  assert.deepEqual(streamed, range(100));

  const controller = new AbortController();
  const aborted = pool.with({ signal: controller.signal, onEvent: () => controller.abort() }).api.waitForAbort();
  assert.equal((await rejection(aborted)).code, 'ABORT_ERR');
  assert.equal(await echo(1), 1);

  await pool.close();
  assert.deepEqual([events.at(-1), kit.errors], ['done', []]);
}

const GROUPS = {
  'fake timers, a stubbed process, a replaced Promise, and frozen prototypes': [
    'timers',
    'freezing',
    'promise',
    'process',
  ],
  'polluted prototypes, replaced methods and functions, mocked modules, and no globals': [
    'pollution',
    'files',
    'modules',
    'statics',
    'methods',
    'globals',
  ],
};

for (const [what, mocks] of Object.entries(GROUPS)) {
  testEveryWire(`a worker goes on after a job has left ${what}`, async (kit) => {
    const opened = openPool(kit, kit.template());
    await opened.pool.api.apply(...mocks);
    await assertWorks(kit, opened);
  });

  testEveryWire(`workers start after a step has left ${what}`, async (kit) => {
    await assertWorks(
      kit,
      openPool(
        kit,
        kit
          .template()
          .require(MODULE)
          .warm(`${MODULE}#apply`, ...mocks),
      ),
    );
  });
}

// Node could load no file after the second group.
testEveryLauncher(
  'workers start after a preload has faked timers, stubbed process and polluted prototypes',
  async (kit) => {
    const env = { ...process.env, MOCKS: 'timers,pollution,promise,process' };
    await assertWorks(kit, openPool(kit, kit.template({ execArgv: ['--require', join(FIXTURES, MODULE)], env })));
  },
);

testEveryLauncher('what a step adds to Object.prototype becomes neither an export nor a variable', async (kit) => {
  const { pool } = openPool(kit, kit.template().warm(`${MODULE}#apply`, 'pollution'));
  assert.equal((await rejection(pool.api.extra())).code, 'ERR_INVALID_OPTION');
  assert.equal(await pool.api.variable('isAdmin'), undefined);
});

testEveryLauncher('a function with its own bind, call and apply can be a target, a step and `init`', async (kit) => {
  const app = `${MODULE}#app`;
  const pool = kit.run(kit.template().warm(app), app, { init: app, done: app });
  assert.deepEqual([await pool.call(1), await pool.api.app(2)], [1, 2]);
});
