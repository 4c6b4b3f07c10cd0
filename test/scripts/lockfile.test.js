import assert from 'node:assert/strict';
import { matchesLockfile } from '../../scripts/matches-lockfile.js';
import { write } from '../helpers/files.js';
import { testOnce } from '../helpers/harness.js';

testOnce('the build sees a package that is missing or differs from the lockfile, unless it is optional', (kit) => {
  const folder = kit.folder();
  const packages = {
    '': {},
    'node_modules/a': { version: '2.0.0' },
    'node_modules/b': { version: '1.0.0', optional: true },
  };
  write(folder, 'package-lock.json', JSON.stringify({ packages }));
  const withVersion = (version) => {
    write(folder, 'node_modules/a/package.json', JSON.stringify({ version }));
    return matchesLockfile(folder);
  };
  assert.deepEqual([matchesLockfile(folder), withVersion('1.0.0'), withVersion('2.0.0')], [false, false, true]);
});
