// Rewrites a small program as the build rewrites the runtime, and runs it in a fresh process. A `job` runs
// between the program's loading and its call, and replaces built-ins as a user's code might. A job is never rewritten.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { PRELUDE_NAME, takeOriginals } from '../../scripts/take-originals.js';

export const [{ text: prelude }] = buildSync({
  entryPoints: [fileURLToPath(new URL('../../dist/worker-runtime/builtins/prelude.js', import.meta.url))],
  write: false,
  bundle: true,
  platform: 'node',
  format: 'iife',
  globalName: PRELUDE_NAME,
}).outputFiles;

/** The main function of the fresh process. It saves what it needs to answer, since the job may replace that too. */
async function loadAndCall() {
  const { readFileSync, writeSync } = require('node:fs');
  const { compileFunction } = require('node:vm');
  const { parse, stringify } = JSON;
  const [bundle, job] = parse(readFileSync(0, 'utf8'));
  const exports = {};
  compileFunction(bundle, ['require', 'exports'])(require, exports);
  compileFunction(`(${job})()`, ['require'])(require);
  try {
    writeSync(1, stringify({ returned: await exports.program() }));
  } catch (error) {
    writeSync(1, stringify({ threw: error.name }));
  }
}

/** The text of a method, as in `{ job() {} }`, needs a keyword to be an expression. */
const asExpression = (code) => String(code).replace(/^(?=\w+\()/, 'function ');

export function run(bundle, job = () => {}) {
  const input = JSON.stringify([bundle, asExpression(job)]);
  return JSON.parse(execFileSync(process.execPath, ['-e', `(${loadAndCall})()`], { input, encoding: 'utf8' }));
}

/** A program is a function, or the text of one if the linter or the formatter would object to it. */
const asWritten = (program) => `'use strict'; exports.program = ${asExpression(program)};`;
export const rewritten = (program) => takeOriginals(asWritten(program), prelude);

/** The job breaks the program as it is written, and does not break the rewritten one. */
export function assertSurvives({ program, job, returns }) {
  assert.notDeepEqual(run(asWritten(program), job), { returned: returns }, 'The job has no effect on the program.');
  assert.deepEqual(run(rewritten(program), job), { returned: returns });
}

/** The rewrite makes no difference to what the program returns. */
export function assertUnchanged({ program, job, returns }) {
  assert.deepEqual(run(asWritten(program), job), { returned: returns }, 'The program is wrong as it is written.');
  assert.deepEqual(run(rewritten(program), job), { returned: returns });
}

export function breakArrayMethods() {
  for (const name of ['push', 'map', 'join', 'at', 'concat']) Reflect.set(Array.prototype, name, () => 'fake');
}
