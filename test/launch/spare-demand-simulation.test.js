import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SpareDemand } from '../../dist/src/launch/local/spare-demand.js';
import { VirtualClock } from '../helpers/virtual-clock.js';

function simulate() {
  const clock = new VirtualClock();
  const countsWhenOver = [];
  const demand = new SpareDemand(3, clock, () => countsWhenOver.push(demand.count));
  const launch = (foundReadySpare) => (demand.launchBegan(foundReadySpare)(), demand.count);
  return { clock, demand, launch, countsWhenOver };
}

test('each start that follows another and finds no spare ready adds one, up to the limit', () => {
  const { launch } = simulate();
  assert.deepEqual([false, true, false, true, false, false].map(launch), [1, 1, 2, 2, 3, 3]);
});

test('the starts of a pool that opens add none', () => {
  const { demand } = simulate();
  const launching = [];
  for (let count = 0; count < 8; count++) {
    if (launching.length === 4) launching.shift()();
    launching.push(demand.launchBegan(false));
  }
  assert.equal(demand.count, 1);
});

test('one spare is enough again after a second without a start', () => {
  const { clock, launch, countsWhenOver } = simulate();
  launch(true);
  launch(false);
  clock.advance(999);
  assert.equal(launch(true), 2);
  clock.advance(999);
  assert.deepEqual(countsWhenOver, []);
  clock.advance(1);
  assert.deepEqual(countsWhenOver, [1]);
  assert.equal(launch(false), 1);
});
