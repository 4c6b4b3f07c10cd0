/** An async iterator of results, which can be read once. Leaving a loop over it early cancels the remaining work. */
export interface Results<Value> extends AsyncIterableIterator<Value, undefined, undefined>, AsyncDisposable {
  /** Reads all remaining values into an array. */
  toArray(): Promise<Value[]>;
  /** Cancels the remaining work, even while a `next()` is pending. */
  return(): Promise<IteratorReturnResult<undefined>>;
}

/** A generator's `return()` waits for a pending `next()`, possibly forever, so `interrupt` must settle that call. */
export function toResults<Value>(values: AsyncGenerator<Value, undefined>, interrupt: () => unknown): Results<Value> {
  const results: Results<Value> = {
    next: () => values.next(),
    async return() {
      await interrupt();
      await values.return(undefined);
      return { done: true, value: undefined };
    },
    async toArray() {
      const all = [];
      for await (const value of values) all.push(value);
      return all;
    },
    [Symbol.asyncIterator]: () => results,
    async [Symbol.asyncDispose]() {
      await results.return();
    },
  };
  return results;
}
