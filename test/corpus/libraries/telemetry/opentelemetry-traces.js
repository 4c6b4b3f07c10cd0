import { BasicTracerProvider, BatchSpanProcessor, InMemorySpanExporter } from '@opentelemetry/sdk-trace-base';
import { eventually } from '../../helpers.js';

const exporter = new InMemorySpanExporter();
const provider = new BasicTracerProvider({
  spanProcessors: [new BatchSpanProcessor(exporter, { scheduledDelayMillis: 300 })],
});
const tracer = provider.getTracer('jobs');

export default async (turn) => {
  const span = tracer.startSpan(`turn ${turn}`);
  span.end();
  // The warm step does not wait, so its batch is still pending at the fork.
  if (turn === 0) return {};
  const isExported = await eventually(() => exporter.getFinishedSpans().some(({ name }) => name === `turn ${turn}`));
  const { traceId, spanId } = span.spanContext();
  return {
    same: { isExported, startsNow: Math.abs(span.startTime[0] - Date.now() / 1000) < 10 },
    unique: [traceId, spanId],
  };
};
