import { setTimeout as sleep } from 'node:timers/promises';
import client from 'prom-client';
import { eventually } from '../../helpers.js';

client.collectDefaultMetrics();
const jobs = new client.Counter({ name: 'jobs_total', help: 'Jobs run.' });

// A scrape throws if the CPU time has gone backwards.
async function scrape(name) {
  const metrics = await client.register.getMetricsAsJSON();
  return metrics.find((metric) => metric.name === name).values[0].value;
}

// Each scrape resets the histogram, which needs two samples 10 ms apart.
async function hasLagSample() {
  await sleep(30);
  return (await scrape('nodejs_eventloop_lag_max_seconds')) > 0;
}

export default async () => {
  jobs.inc();
  return {
    same: {
      jobs: await scrape('jobs_total'),
      countsCpu: (await scrape('process_cpu_seconds_total')) > 0,
      samplesEventLoop: await eventually(hasLagSample),
    },
  };
};
