import assert from 'node:assert/strict';
import { test } from 'node:test';
import { changedImports } from '../../dist/worker-runtime/preloads/changed-imports.js';

const IMPORTS = ['core/index.js', '@scope/core/index.js', 'plugin/registry.js', 'tslib/tslib.js'];
const changedBy = (code) =>
  changedImports(
    '/node_modules/plugin/index.js',
    code,
    IMPORTS.map((path) => `/node_modules/${path}`),
  ).map((path) => path.slice('/node_modules/'.length));

test('a statement that calls an import or assigns to it changes that import', () => {
  for (const code of [
    `const core = require('core'); core.register(1);`,
    `var _core = _interopRequireDefault(require("core"));\n(0, _core.configure)({});`,
    `const { add: addOne } = require('core')\naddOne(1)`,
    `require('core').plugins.push(1);`,
    `import*as c from"core";c.default.prototype.mine=1`,
    `import { table as own } from 'core/table';\nif (1) { own['key'] = 1; }`,
  ]) {
    assert.deepEqual(changedBy(code), ['core/index.js'], code);
  }
  assert.deepEqual(
    changedBy(`import a from '@scope/core'; import b from './registry'; a(); b();`),
    IMPORTS.slice(1, 3),
  );
});

test('using an import for a value changes nothing', () => {
  for (const code of [
    `const core = require('core'); const made = core.make(1); exports.x = [\n  core.make(2),\n  core.make(3)];`,
    "import core from 'core'; const text = `${core.name()}`;",
    `import { Button as Base } from 'core'; Button.propTypes = {};`,
    `const tslib = require('tslib'); tslib.__exportStar(a, b);`,
    `module.exports = require('core');`,
  ]) {
    assert.deepEqual(changedBy(code), [], code);
  }
});
