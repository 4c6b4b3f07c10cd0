import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { testBoth } from '../helpers/harness.js';
import { seeded } from '../helpers/seeded.js';
import { programs } from './programs.js';
import { playOnRealProcesses } from './real-world.js';
import { playInVirtualTime } from './virtual-world.js';

test('random programs keep every invariant of the pool, in virtual time', { timeout: 600_000 }, async () => {
  const holds = async (program) => assert.deepEqual(await playInVirtualTime(program), []);
  await fc.assert(fc.asyncProperty(programs, holds), seeded(400));
});

testBoth('a few of them do so on real processes', async (kit) => {
  const isQuick = ({ commands }) => commands.every(({ job }) => !(job?.ms > 100));
  const template = kit.template().require('../model/real-jobs.js');
  for (const program of fc.sample(programs.filter(isQuick), { ...seeded(), numRuns: 4 }))
    assert.deepEqual(await playOnRealProcesses(program, template), [], JSON.stringify(program));
});
