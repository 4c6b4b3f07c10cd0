import assert from 'node:assert/strict';
import { test } from 'node:test';
import { atBaseline, rowsBesideBaseline } from '../../bench/baseline.js';
import { chart } from '../../bench/chart.js';
import { casesFor, ROWS } from '../../bench/suites/pool.js';
import { compare, comparisonTable } from '../../bench/report.js';

const samples = {
  calls: {
    warmfork: { callsPerSecond: [90, 100, 500], roundTripUs: [10, 10, 10] },
    piscina: { callsPerSecond: [200, 200, 200], roundTripUs: [40, 50, 60] },
    'poolifier threads': { callsPerSecond: [50, 50, 50], roundTripUs: [30, 30, 30] },
  },
};

test('a lead is the ratio of medians to the best peer, whichever way is better', () => {
  const compared = compare(ROWS, samples).filter(({ lead }) => lead);
  assert.deepEqual(
    compared.map(({ title, theirs, lead }) => [title, theirs.name, lead]),
    [
      ['Round trip', 'poolifier threads', 3],
      ['Tiny calls, beside threads', 'piscina', 0.5],
    ],
  );
});

test('the table and the chart show a loss', () => {
  const rows = compare(ROWS, samples);
  assert.match(comparisonTable(rows), /beside threads .*\| 0\.5× +\|$/m);
  assert.match(chart(rows), />0\.5×</);
});

test('every row compares figures that a full run takes', () => {
  const cases = casesFor(false);
  for (const { caseName, contenders } of ROWS.flatMap(({ ours, theirs }) => [ours, theirs])) {
    const runs = (name) => cases[caseName].contenders.includes(name);
    assert.ok(contenders.length === 0 || contenders.some(runs), caseName);
  }
});

test('beside a baseline, each of our figures is compared once with its earlier self', () => {
  const withEarlier = {
    calls: { ...samples.calls, [atBaseline('warmfork')]: { callsPerSecond: [50], roundTripUs: [5] } },
  };
  const compared = compare(rowsBesideBaseline(ROWS), withEarlier);
  assert.deepEqual(
    compared.map(({ ours, lead }) => [ours.metric, lead]),
    [
      ['roundTripUs', 0.5],
      ['callsPerSecond', 2],
    ],
  );
});
