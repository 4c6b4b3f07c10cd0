import { deserialize, ObjectId, serialize, UUID } from 'bson';

// An ObjectId's first eight digits are the time.
export default () => ({
  same: { document: deserialize(serialize({ total: 42 })) },
  unique: [new ObjectId().toHexString().slice(8), new UUID().toHexString()],
});
