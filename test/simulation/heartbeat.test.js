import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Heartbeat } from '../../dist/worker-runtime/shared/silence-watch.js';
import { VirtualClock } from '../helpers/virtual-clock.js';

function simulate() {
  const [clock, heard] = [new VirtualClock(), []];
  const listener = { beat: () => heard.push('beat'), silence: () => heard.push(`silence at ${clock.now()}`) };
  return { clock, heard, heartbeat: new Heartbeat(clock, 100, 4, listener) };
}

test('a link is lost after four whole beats of silence, once', () => {
  const { clock, heard, heartbeat } = simulate();
  clock.advance(450);
  heartbeat.heard();
  clock.advance(10_000);
  assert.deepEqual(heard, [...Array(8).fill('beat'), 'silence at 900']);
  assert.equal(clock.pending, 0);
});

test('a stopped heartbeat keeps no timer', () => {
  const { clock, heard, heartbeat } = simulate();
  clock.advance(150);
  heartbeat.stop();
  clock.advance(10_000);
  assert.deepEqual(heard, ['beat']);
});
