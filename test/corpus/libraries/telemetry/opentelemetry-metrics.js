import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { eventually } from '../../helpers.js';

const exporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
const provider = new MeterProvider({
  readers: [new PeriodicExportingMetricReader({ exporter, exportIntervalMillis: 50 })],
});
const jobs = provider.getMeter('jobs').createCounter('jobs');
const exportedCount = () => exporter.getMetrics().at(-1)?.scopeMetrics[0].metrics[0].dataPoints[0].value;

export default async (turn) => {
  jobs.add(1);
  return { same: { isExported: await eventually(() => exportedCount() === (turn === 0 ? 1 : 2)) } };
};
