// The runtime leaves nothing behind that a program could trip over.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { FIXTURES, testEveryLauncher } from '../helpers/harness.js';

testEveryLauncher("Node's modules, functions and flags look as in a plain Node, also from a thread", async (kit) => {
  const preload = write(
    kit.folder(),
    'a "preload".cjs',
    'globalThis.inPreload = require("module").builtinModules.length',
  );
  for (const NODE_OPTIONS of ['', `--no-warnings --require ${JSON.stringify(preload)}`]) {
    const env = { ...process.env, NODE_OPTIONS };
    const plain = await kit.node(['--no-warnings', join(FIXTURES, 'describe-node.js')], { env }).report();
    const warm = kit.template({ env, execArgv: ['--no-warnings'] }).warm('./describe-node.js#describe');
    assert.deepEqual(await kit.run(warm, './describe-node.js#describe').call(), plain);
  }
});

testEveryLauncher('`--expose-internals` has its effect if the user gives it', async (kit) => {
  const job = 'return [typeof require("internal/errors").codes, process.execArgv]';
  const execArgv = ['--expose-internals'];
  assert.deepEqual(await kit.pool('exec', {}, { execArgv }).call(job), ['object', execArgv]);
});

testEveryLauncher("a step's patch of a built-in module does not reach its named imports", async (kit) => {
  const step =
    'const fs = await import("node:fs"); require("fs").glob = require("fs").truncate = 1; globalThis.look = () => typeof fs.truncate';
  assert.equal(await kit.run(kit.template().eval(step), { global: 'look' }).call(), 'function');
});
