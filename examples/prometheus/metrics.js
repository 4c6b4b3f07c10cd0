// Turns what every pool publishes on diagnostics_channel into Prometheus metrics.
import { subscribe } from 'node:diagnostics_channel';
import { Counter, exponentialBuckets, Gauge, Histogram } from 'prom-client';

export function collectPoolMetrics(registry) {
  const metric = (Kind, name, help, labelNames, more) =>
    new Kind({ name: `warmfork_${name}`, help, labelNames, registers: [registry], ...more });
  const buckets = exponentialBuckets(0.0001, 4, 10);
  const jobs = metric(Counter, 'jobs_total', 'Jobs that have settled.', ['target', 'status']);
  const unsettled = metric(Gauge, 'jobs_unsettled', 'Jobs that are queued or running.', ['target']);
  const wait = metric(Histogram, 'job_wait_seconds', 'From the call to the start.', ['target'], { buckets });
  const time = metric(Histogram, 'job_run_seconds', 'From the start to the outcome.', ['target'], { buckets });
  const workers = metric(Gauge, 'workers', 'Workers that have started and not exited.', []);
  const exits = metric(Counter, 'worker_exits_total', 'Workers that have exited.', ['reason']);

  subscribe('warmfork:job:queue', ({ target }) => unsettled.inc({ target }));
  subscribe('warmfork:job:start', ({ target, waitMs }) => wait.observe({ target }, waitMs / 1000));
  subscribe('warmfork:job:end', ({ target, status, runMs }) => {
    unsettled.dec({ target });
    jobs.inc({ target, status });
    if (runMs !== undefined) time.observe({ target }, runMs / 1000);
  });
  subscribe('warmfork:worker:start', () => workers.inc());
  subscribe('warmfork:worker:exit', ({ reason }) => {
    workers.dec();
    exits.inc({ reason });
  });
}
