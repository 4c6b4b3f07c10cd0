/** `Promise.withResolvers`, which Node 20 lacks. */
export function withResolvers<Value>(): { promise: Promise<Value>; resolve(this: void, value: Value): void } {
  let resolve: (value: Value) => void = () => {};
  const promise = new Promise<Value>((resolvePromise) => (resolve = resolvePromise));
  return { promise, resolve };
}
