export type AnyIterable<Item = unknown> = Iterable<Item> | AsyncIterable<Item>;

/** A string does not count: it is far more often a mistake than a list of characters. */
export function isIterable(value: unknown): value is AnyIterable {
  return typeof value === 'object' && value !== null && (Symbol.asyncIterator in value || Symbol.iterator in value);
}
