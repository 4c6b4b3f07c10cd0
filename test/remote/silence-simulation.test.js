import assert from 'node:assert/strict';
import { test } from 'node:test';
import { hasReadMore, watchForSilence } from '../../dist/worker-runtime/shared/silence-watch.js';
import { VirtualClock } from '../helpers/virtual-clock.js';

test('a silent line is suspected at half of the time and reported at all of it, until it speaks or is left', () => {
  const [clock, told] = [new VirtualClock(), []];
  const note = (what) => () => told.push(`${what} ${clock.now()}`);
  const hasHeard = () => clock.now() <= 3000 || clock.now() === 19_000;
  const stop = watchForSilence(
    { hasHeard, ping() {}, suspect: note('suspect'), silent: note('silent') },
    { intervalMs: 1000, limit: 10 },
    clock,
  );
  clock.advance(28_999);
  assert.deepEqual(told, ['suspect 8000', 'silent 13000', 'suspect 18000', 'suspect 24000']);
  stop();
  assert.equal(clock.pending, 0);
});

function watchLink() {
  const [clock, heard, socket] = [new VirtualClock(), [], { bytesRead: 0 }];
  const link = {
    hasHeard: hasReadMore(socket),
    ping: () => heard.push('beat'),
    silent: () => (heard.push(`silence at ${clock.now()}`), stop()),
  };
  const stop = watchForSilence(link, { intervalMs: 100, limit: 4 }, clock);
  return { clock, heard, socket, stop };
}

test('a link is lost after four whole beats of silence, once', () => {
  const { clock, heard, socket } = watchLink();
  clock.advance(450);
  socket.bytesRead++;
  clock.advance(10_000);
  assert.deepEqual(heard, [...Array(8).fill('beat'), 'silence at 900']);
  assert.equal(clock.pending, 0);
});

test('a stopped heartbeat keeps no timer', () => {
  const { clock, heard, stop } = watchLink();
  clock.advance(150);
  stop();
  clock.advance(10_000);
  assert.deepEqual(heard, ['beat']);
});
