export type AnyIterable<Item = unknown> = Iterable<Item> | AsyncIterable<Item>;

/** Strings are excluded: passing one is far more often a mistake than a request to iterate over characters. */
export function isIterable(value: unknown): value is AnyIterable {
  return typeof value === 'object' && value !== null && (Symbol.asyncIterator in value || Symbol.iterator in value);
}
