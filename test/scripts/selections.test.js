import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ADDON, findTestFiles, FORKING, INSIDES, QUICK, SLOWEST, WINDOWS } from '../helpers/selections.js';

test('every entry of every subset matches a test file, and one that does not is refused', () => {
  for (const subset of [QUICK, INSIDES, ADDON, FORKING, WINDOWS, SLOWEST]) assert.ok(findTestFiles(subset).length > 0);
  assert.throws(() => findTestFiles(['pool/map', 'pool/renamed']), { message: 'No test file matches pool/renamed.' });
});
