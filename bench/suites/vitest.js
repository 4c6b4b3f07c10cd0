// warmfork/vitest beside Vitest's own pools.
import { figure } from '../report.js';

export const LIBRARIES = ['vitest', 'jsdom', 'react'];

export function casesFor(isQuick) {
  const caseFor = (settings, peers) => ({
    scenario: 'vitest',
    settings: { suite: 'react', fileCount: isQuick ? 6 : 40, metric: 'time', ...settings },
    contenders: ['warmfork', ...peers],
  });
  return {
    'vitest time': caseFor({}, ['forks', 'vmThreads']),
    'vitest memory': { ...caseFor({ metric: 'memory' }, ['forks', 'vmThreads']), runsOnce: true },
    'vitest mixed': caseFor({ suite: 'mixed' }, ['forks']),
    'vitest single': caseFor({ fileCount: 1 }, ['forks']),
  };
}

function row(title, caseName, metric, peer) {
  return { title, ours: figure(caseName, metric, 'warmfork'), theirs: figure(caseName, metric, peer) };
}

export const ROWS = [
  row('40 React files under jsdom', 'vitest time', 'runMs', 'forks'),
  row('The same', 'vitest time', 'runMs', 'vmThreads'),
  row('Peak memory', 'vitest memory', 'peakMb', 'forks'),
  row('The same', 'vitest memory', 'peakMb', 'vmThreads'),
  row('40 files with different packages', 'vitest mixed', 'runMs', 'forks'),
  row('One React file', 'vitest single', 'runMs', 'forks'),
];
