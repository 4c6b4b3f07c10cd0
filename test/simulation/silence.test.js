import assert from 'node:assert/strict';
import { test } from 'node:test';
import { watchForSilence } from '../../dist/src/bullmq/silence.js';
import { VirtualClock } from '../helpers/virtual-clock.js';

test('a silent line is suspected at half of the time and reported at all of it, until it speaks or is left', () => {
  const [clock, told] = [new VirtualClock(), []];
  const note = (what) => () => told.push(`${what} ${clock.now()}`);
  const look = () => clock.now() <= 3000 || clock.now() === 19_000;
  const stop = watchForSilence({ look, suspect: note('suspect'), silent: note('silent') }, 10_000, clock);
  clock.advance(28_999);
  assert.deepEqual(told, ['suspect 8000', 'silent 13000', 'suspect 18000', 'suspect 24000']);
  stop();
  assert.equal(clock.pending, 0);
});
