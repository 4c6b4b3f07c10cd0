// Popular packages that keep a random value or shared memory, but still work if every worker has the same copy.
import { packageOf, type Frame } from '../recording/call-stack.js';
import type { Drawn } from '../recording/draws.js';

/** A pattern limits the entry to the functions whose names match it. */
const HARMLESS: Partial<Record<Drawn, Record<string, RegExp | true>>> = {
  'Math.random': {
    // Names and ids that only have to differ from others in the same process.
    bottleneck: true,
    'core-js': true,
    'core-js-pure': true,
    'react-dom': true,
    'signal-exit': true,
    'sql.js': true,
    // Hash codes.
    immutable: true,
    sass: /objectHashCode/,
    // A test of Math.random's precision.
    'bignumber.js': true,
    // The counter in an ObjectId. Ids still differ, because the ObjectId's per-process random bytes are renewed.
    bson: true,
    // A buffer that is overwritten for each id.
    '@opentelemetry/sdk-trace': /generateId/,
    '@opentelemetry/sdk-trace-base': /generateId/,
  },
  crypto: {
    // The id of a task within its process.
    'node-cron': true,
    // A query string that makes Node load a module again instead of using its cache.
    tsx: true,
  },
  // A test for a bug in the engine.
  SharedArrayBuffer: { 'core-js': true, 'core-js-pure': true },
};

export function isHarmless(what: Drawn, frame: Frame): boolean {
  const name = packageOf(frame);
  if (name === undefined) return false;
  // A package that waits on shared memory uses it to sleep, or to hear from a thread. Neither involves other workers.
  if (what === 'SharedArrayBuffer' && frame.text?.includes('Atomics.wait(')) return true;
  const entry = HARMLESS[what]?.[name];
  return entry instanceof RegExp ? entry.test(frame.functionName) : entry === true;
}

/** Packages whose ids differ between workers anyway: each id has fresh random bytes or, in ulid, a later time. */
export const makesFreshIds = (frame: Frame): boolean => /^(@paralleldrive\/cuid2|ulid)$/.test(packageOf(frame) ?? '');
