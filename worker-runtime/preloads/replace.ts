/** Returns the function that puts the original back, unless other code has replaced the property meanwhile. */
export function replace(owner: object, key: string, replacement: unknown): () => void {
  const original: unknown = Reflect.get(owner, key);
  Reflect.set(owner, key, replacement);
  return () => {
    if (Reflect.get(owner, key) === replacement) Reflect.set(owner, key, original);
  };
}
