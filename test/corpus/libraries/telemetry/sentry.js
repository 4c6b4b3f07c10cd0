import * as Sentry from '@sentry/node';
import { eventually, servers } from '../../helpers.js';

const sent = [];
Sentry.init({
  dsn: `http://key@127.0.0.1:${servers.httpPort}/1`,
  transport: () => ({ send: async (envelope) => (sent.push(envelope), {}), flush: async () => true }),
});

export default async () => {
  const eventId = Sentry.captureException(new Error('failed'));
  const isSent = await eventually(() => sent.some(([header]) => header.event_id === eventId));
  return { same: { isSent }, unique: [eventId] };
};
