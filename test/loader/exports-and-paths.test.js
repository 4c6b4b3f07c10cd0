import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { rejection, testEveryLauncher } from '../helpers/harness.js';

testEveryLauncher('every way to export a function is found', async (kit) => {
  const warm = kit.template();
  const expected = {
    'whole.cjs': 'module.exports',
    'transpiled.cjs': 'exports.default',
    'named.cjs#fn': 'exports.fn',
    'computed.cjs#fn': 'computed',
    'awaited.js#fn': 'top-level await',
    'awaited.js': 'export default',
  };
  for (const [target, result] of Object.entries(expected))
    assert.equal(await kit.run(warm, `./exports/${target}`).call(), result);
  for (const name of ['toString', 'call', 'constructor']) {
    await assert.rejects(kit.run(warm, `./exports/whole.cjs#${name}`).call(), /exports no function named/);
  }
});

testEveryLauncher('any legal file name works, as a relative path, an absolute path or a URL', async (kit) => {
  const base = join(kit.folder(), 'a #folder');
  const name = `we%20ird ?#x'"é\n.mjs`;
  mkdirSync(base);
  writeFileSync(join(base, name), 'export const fn = () => "found"');
  const warm = kit.template({ base }).require(`./${name}`);
  const url = new URL('#fn', pathToFileURL(join(base, name)));
  for (const target of [
    `./${name}#fn`,
    `${join(base, name)}#fn`,
    url,
    url.href,
    { module: join(base, name), export: 'fn' },
  ]) {
    assert.equal(await kit.run(warm, target).call(), 'found');
  }
});

testEveryLauncher('packages resolve from the base by their `import` condition', async (kit) => {
  const base = kit.folder();
  const folder = join(base, 'node_modules', 'dual');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ exports: { import: './a.mjs', require: './b.cjs' } }));
  writeFileSync(join(folder, 'a.mjs'), 'export default () => "import"');
  assert.equal(await kit.run(kit.template({ base }), 'dual').call(), 'import');
});

testEveryLauncher(
  'modules resolve from the calling file by default, and a not-found error prints the base',
  async (kit) => {
    const error = await rejection(kit.template({ base: undefined }).require('./missing.js').ready());
    assert.deepEqual([error.code, error.cause.code], ['ERR_WORKER_START', 'ERR_MODULE_NOT_FOUND']);
    assert.match(
      error.message,
      /step 1, require\('\.\/missing\.js'\), failed.*\nModules resolve from .*helpers\/harness\.js/s,
    );
  },
);
