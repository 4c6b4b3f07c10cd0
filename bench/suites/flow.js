// warmfork/flow.
import { figure } from '../report.js';

export function casesFor(isQuick) {
  const size = (full, quick) => (isQuick ? quick : full);
  return {
    'flow memory': {
      scenario: 'flow-memory',
      settings: { items: size(1e6, 2e4) },
      contenders: ['pipeline'],
      runsOnce: true,
    },
    'flow speed': {
      scenario: 'flow-speed',
      settings: { items: size(400, 10) },
      contenders: ['pipeline', 'one process'],
    },
  };
}

export const ROWS = [
  {
    title: 'Peak memory up to a million items, beside that up to 100,000',
    ours: figure('flow memory', 'laterPeakMb', 'pipeline'),
    theirs: figure('flow memory', 'earlyPeakMb', 'pipeline'),
    target: 1 / 1.1,
  },
  {
    title: 'Two CPU-bound stages',
    ours: figure('flow speed', 'totalMs', 'pipeline'),
    theirs: figure('flow speed', 'totalMs', 'one process'),
    target: 1.7,
  },
];
