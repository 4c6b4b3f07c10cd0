import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { seeded } from '../helpers/seeded.js';
import { programs } from './programs.js';
import { playInVirtualTime } from './virtual-world.js';

test('random programs keep every invariant of the pool, in virtual time', { timeout: 600_000 }, async () => {
  const holds = async (program) => assert.deepEqual(await playInVirtualTime(program), []);
  await fc.assert(fc.asyncProperty(programs, holds), seeded(400));
});
