import { MongoClient, ObjectId } from 'mongodb';
import { servers } from '../../helpers.js';

// The client never connects.
const client = new MongoClient(`mongodb://127.0.0.1:${servers.httpPort}/shop`);
export default async () => {
  const session = client.startSession();
  const sessionId = session.id.id.toString('hex');
  await session.endSession();
  // An ObjectId's first eight digits are the time.
  return { unique: [new ObjectId().toHexString().slice(8), sessionId] };
};
