// States what must be true if warmfork itself is right. Bad input gets an error of its own, never one of these.
// node:assert is not used, because loading it would slow the start of every process.

export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new Error(`This is a bug in warmfork, please report it. It should hold that ${invariant}.`);
}

/** Returns `value`, which `invariant` says is neither undefined nor null. */
export function defined<Value>(value: Value | undefined | null, invariant: string): Value {
  assert(value !== undefined && value !== null, invariant);
  return value;
}
