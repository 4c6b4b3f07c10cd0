// warmfork/vitest beside Vitest's own pools.
import { figure } from '../report.js';

export const LIBRARIES = ['vitest', 'jsdom', 'react'];

export function casesFor(isQuick) {
  const caseFor = (metric) => ({
    scenario: 'vitest',
    settings: { fileCount: isQuick ? 6 : 40, metric },
    contenders: ['warmfork', 'forks', 'vmThreads'],
  });
  return { 'vitest time': caseFor('time'), 'vitest memory': { ...caseFor('memory'), runsOnce: true } };
}

function row(title, caseName, metric, peer, target) {
  return { title, ours: figure(caseName, metric, 'warmfork'), theirs: figure(caseName, metric, peer), target };
}

export const ROWS = [
  row('40 React files under jsdom', 'vitest time', 'runMs', 'forks', 5),
  row('The same', 'vitest time', 'runMs', 'vmThreads', 1.3),
  row('Peak memory', 'vitest memory', 'peakMb', 'forks'),
  row('The same', 'vitest memory', 'peakMb', 'vmThreads'),
];
