// warmfork/bullmq beside BullMQ's own sandboxed processors. It needs redis-server.
import { figure } from '../report.js';

export const LIBRARIES = ['bullmq', 'ioredis'];

export function casesFor(isQuick) {
  const size = (full, quick) => (isQuick ? quick : full);
  const settings = { jobs: size(2000, 100), crashes: size(7, 1), manyWorkers: size(16, 2) };
  return {
    'bullmq host': { scenario: 'bullmq-host', settings, contenders: ['serve', 'sandboxed'] },
    'bullmq cost': { scenario: 'bullmq-cost', settings: { calls: size(20_000, 500) }, contenders: ['serve'] },
  };
}

function row(title, metric) {
  return {
    title,
    ours: figure('bullmq host', metric, 'serve'),
    theirs: figure('bullmq host', metric, 'sandboxed'),
  };
}

export const ROWS = [
  row('Jobs', 'jobsPerSecond'),
  row("Recovery from a worker's crash", 'recoveryMs'),
  row('Memory of a host with 16 workers', 'memoryMb'),
  { title: "Redis's CPU time for a tiny call", ours: figure('bullmq cost', 'redisUs', 'serve') },
  {
    title: "The CPU time of the caller and the host for it, without the workers'",
    ours: figure('bullmq cost', 'nodeUs', 'serve'),
  },
];
