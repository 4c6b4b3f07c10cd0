/** Values that arrive over time. Leaving a loop over them cancels what is left. They can be read once. */
export interface Results<Value> extends AsyncIterableIterator<Value, undefined, undefined>, AsyncDisposable {
  /** Collects them all. */
  toArray(): Promise<Value[]>;
  /** Cancels what is left, also while a `next()` is pending. */
  return(): Promise<IteratorReturnResult<undefined>>;
}

/** A generator's own `return` waits behind a pending `next`, perhaps for ever. `interrupt` must make that one end. */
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
