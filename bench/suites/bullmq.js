// warmfork/bullmq beside BullMQ's own sandboxed processors. It needs redis-server.
import { figure } from '../report.js';

export const LIBRARIES = ['bullmq', 'ioredis'];

export function casesFor(isQuick) {
  const size = (full, quick) => (isQuick ? quick : full);
  const settings = { jobs: size(2000, 100), crashes: size(7, 1), manyWorkers: size(16, 2) };
  return {
    'bullmq host': { scenario: 'bullmq-host', settings, contenders: ['serve', 'serve, silenced', 'sandboxed'] },
    'bullmq cost': { scenario: 'bullmq-cost', settings: { calls: size(20_000, 500) }, contenders: ['serve'] },
  };
}

function rows(title, metric) {
  const theirs = figure('bullmq host', metric, 'sandboxed');
  return [
    { title, ours: figure('bullmq host', metric, 'serve'), theirs },
    { title: 'The same with silenceCautions', ours: figure('bullmq host', metric, 'serve, silenced'), theirs },
  ];
}

export const ROWS = [
  ...rows('Jobs', 'jobsPerSecond'),
  ...rows("Recovery from a worker's crash", 'recoveryMs'),
  ...rows('Memory of a host with 16 workers', 'memoryMb'),
  { title: "Redis's CPU time for a tiny call", ours: figure('bullmq cost', 'redisUs', 'serve') },
  {
    title: "The CPU time of the caller and the host for it, without the workers'",
    ours: figure('bullmq cost', 'nodeUs', 'serve'),
  },
];
