import { monotonicFactory, ulid } from 'ulid';

const nextId = monotonicFactory();

// A ULID's first ten characters are the time.
export default () => ({ unique: [ulid().slice(10), nextId().slice(10)] });
