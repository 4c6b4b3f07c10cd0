// What hard limits cost: the same pool with and without them.
import { figure } from '../report.js';

const [LIMITED, PLAIN] = ['warmfork with limits', 'warmfork'];

export function casesFor() {
  const contenders = [LIMITED, PLAIN];
  return {
    'limits: fresh': { scenario: 'fresh', settings: { durationMs: 3000 }, contenders, repeats: 2 },
    'limits: fresh and empty': {
      scenario: 'fresh',
      settings: { durationMs: 3000, name: 'nothing' },
      contenders,
      repeats: 2,
    },
    'limits: calls': { scenario: 'calls', settings: { durationMs: 1000 }, contenders },
  };
}

const row = (title, caseName, metric) => ({
  title,
  ours: figure(caseName, metric, LIMITED),
  theirs: figure(caseName, metric, PLAIN),
});

export const ROWS = [
  row('A fresh process per job, with limits', 'limits: fresh', 'jobsPerSecond'),
  row('The same with an empty job', 'limits: fresh and empty', 'jobsPerSecond'),
  row('Round trip of a tiny call, with limits', 'limits: calls', 'roundTripUs'),
];
