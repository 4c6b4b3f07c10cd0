// warmfork/flow.
import { figure } from '../report.js';

export function casesFor(isQuick) {
  const size = (full, quick) => (isQuick ? quick : full);
  return {
    'flow memory': {
      scenario: 'flow-memory',
      settings: { items: size(1e6, 2e4) },
      contenders: ['pipeline', 'fixed young generation'],
      runsOnce: true,
    },
    'flow speed': {
      scenario: 'flow-speed',
      settings: { items: size(400, 10) },
      contenders: ['pipeline', 'one process', 'split by hand'],
    },
  };
}

function memoryRow(title, contender) {
  const [ours, theirs] = ['laterPeakMb', 'earlyPeakMb'].map((metric) => figure('flow memory', metric, contender));
  return { title, ours, theirs };
}

export const ROWS = [
  memoryRow('Peak memory up to a million items, beside that up to 100,000', 'pipeline'),
  memoryRow("The same, with the workers' young generation held at 2 MB", 'fixed young generation'),
  {
    title: 'Two CPU-bound stages',
    ours: figure('flow speed', 'totalMs', 'pipeline'),
    theirs: figure('flow speed', 'totalMs', 'one process'),
  },
  {
    title: 'The same, beside a process for each core with its share of the items',
    ours: figure('flow speed', 'totalMs', 'pipeline'),
    theirs: figure('flow speed', 'totalMs', 'split by hand'),
  },
];
