// Finds values that forked workers repeat and spawned ones do not, by comparing their results. This catches inherited
// state that a template cannot detect, such as a seed that a library took from the clock.
import { inspect, isDeepStrictEqual } from 'node:util';
import { rpc, type Template } from '../index.js';

export interface Repeat {
  target: string;
  /** Where the value is in the function's result, such as `result.ids[0]`. */
  path: string;
  /** The value that two forked workers both gave, while two spawned ones differed there. */
  value: string;
}

const MAX_REPEATS = 10;

/** The results of one call in each of two workers. Undefined if the function throws, or returns what cannot be sent. */
export async function callTwoWorkers(
  template: Template,
  target: string,
  args: unknown[],
): Promise<unknown[] | undefined> {
  const results = [];
  // One after the other, since both may want the same port.
  while (results.length < 2) {
    await using worker = rpc(template, target);
    const [outcome] = await Promise.allSettled([worker.call(...args)]);
    if (outcome.status === 'rejected') return undefined;
    results.push(outcome.value);
  }
  return results;
}

/** A value's items or properties, by path segment. Undefined for a value that is compared as a whole. */
function partsOf(value: unknown): Map<string, unknown> | undefined {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || value instanceof Date)
    return undefined;
  if (Symbol.iterator in value)
    return new Map(Array.from(value as Iterable<unknown>, (item, index) => [`[${index}]`, item]));
  return new Map(Object.entries(value).map(([key, item]) => [`.${key}`, item]));
}

function* walk(path: string, forked: unknown[], spawned: unknown[]): Generator<Omit<Repeat, 'target'>> {
  if (isDeepStrictEqual(spawned[0], spawned[1])) return;
  const parts = [...forked, ...spawned].map(partsOf);
  const keys = [...(parts[0]?.keys() ?? [])];
  if (
    keys.length > 0 &&
    parts.every((one) => one !== undefined) &&
    parts.every((one) => keys.every((key) => one.has(key)))
  ) {
    for (const key of keys) {
      const values = parts.map((one) => one.get(key));
      yield* walk(path + key, values.slice(0, 2), values.slice(2));
    }
  } else if (isDeepStrictEqual(forked[0], forked[1])) {
    yield { path, value: inspect(forked[0], { breakLength: Infinity, maxStringLength: 80, maxArrayLength: 8 }) };
  }
}

export function findRepeats(target: string, forked: unknown[], spawned: unknown[]): Repeat[] {
  const repeats = [];
  for (const repeat of walk('result', forked, spawned)) if (repeats.push({ target, ...repeat }) === MAX_REPEATS) break;
  return repeats;
}
