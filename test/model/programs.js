// Random programs for a pool: its options, and a list of commands. Times are in milliseconds.
import fc from 'fast-check';

const weighted = (...pairs) => fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const rarely = (arbitrary) => weighted([4, fc.constant(undefined)], [1, arbitrary]);
const oneOf = fc.constantFrom;

const options = fc.record({
  max: fc.integer({ min: 1, max: 3 }),
  load: oneOf(2, 'auto', 1, 8),
  async: fc.boolean(),
  maxJobs: rarely(oneOf(1, 3, 20)),
  retries: oneOf(0, 1),
  graceMs: oneOf(100, 0, 5000),
});

/** `busy` blocks the worker's event loop, and `sleep` does not. The longest outlasts every patience that the pool has. */
const job = fc.record({
  work: oneOf('busy', 'sleep'),
  ms: weighted([6, oneOf(0, 1, 20, 50)], [1, fc.constant(3000)]),
  ending: weighted([12, fc.constant('return')], [3, oneOf('throw', 'crash', 'retire')]),
  key: weighted([1, fc.constant(undefined)], [1, oneOf('a', 'b')]),
  priority: rarely(oneOf(1, -1)),
  timeoutMs: rarely(oneOf(10, 100)),
  abortAfterMs: rarely(oneOf(0, 5, 30)),
});

const command = weighted(
  [10, fc.record({ do: fc.constant('call'), job })],
  // Many tiny jobs raise `load: 'auto'`, and a slow one among them makes it take jobs back.
  [3, fc.record({ do: fc.constant('burst'), count: oneOf(10, 120), keys: oneOf(0, 1, 2), slowEvery: oneOf(50, 7) })],
  [2, fc.record({ do: fc.constant('stream'), count: oneOf(3, 40), reader: oneOf('reads', 'leaves', 'calls', 'maps') })],
  [1, fc.record({ do: fc.constant('map'), count: oneOf(3, 20), ordered: fc.boolean() })],
  [1, fc.record({ do: fc.constant('ask') })],
  [5, fc.record({ do: fc.constant('wait'), ms: oneOf(1, 15, 200) })],
  [1, fc.record({ do: fc.constant('resize'), max: fc.integer({ min: 2, max: 3 }) })],
  [1, fc.record({ do: oneOf('reload', 'kill') })],
);

/** Commands that are apt to meet, which chance alone would seldom put together. */
const scene = fc.oneof(
  // A job is given up while it waits behind a long one.
  fc.tuple(job, job).map(([long, short]) => [
    { do: 'call', job: { ...long, ms: 3000, timeoutMs: undefined, abortAfterMs: undefined } },
    { do: 'wait', ms: 15 },
    { do: 'call', job: { ...short, key: long.key, abortAfterMs: short.timeoutMs ? undefined : 5 } },
  ]),
  // A stream's reader depends on the pool while other jobs come.
  fc.tuple(oneOf('calls', 'maps'), command).map(([reader, other]) => [{ do: 'stream', count: 40, reader }, other]),
);

const commands = fc.array(weighted([5, fc.tuple(command)], [1, scene]), { maxLength: 10, size: 'max' });

export const programs = fc.record({ options, commands: commands.map((groups) => groups.flat()) });
