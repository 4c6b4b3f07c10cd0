import { BatchLogRecordProcessor, InMemoryLogRecordExporter, LoggerProvider } from '@opentelemetry/sdk-logs';
import { eventually } from '../../helpers.js';

const exporter = new InMemoryLogRecordExporter();
const provider = new LoggerProvider({
  processors: [new BatchLogRecordProcessor({ exporter, scheduledDelayMillis: 300 })],
});
const log = provider.getLogger('jobs');

export default async (turn) => {
  log.emit({ body: `turn ${turn}` });
  // The warm step does not wait, so its batch is still pending at the fork.
  if (turn === 0) return {};
  return {
    same: {
      isExported: await eventually(() => exporter.getFinishedLogRecords().some(({ body }) => body === `turn ${turn}`)),
    },
  };
};
