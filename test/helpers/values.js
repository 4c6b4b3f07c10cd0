import assert from 'node:assert/strict';
import { inspect } from 'node:util';

// Unlike deepEqual this sees the order of keys, and takes two invalid dates for equal.
export const picture = (value) => inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null });

export function assertSameError(ours, original) {
  if (!(original instanceof Error)) return assert.equal(picture(ours), picture(structuredClone(original)));
  assert.equal(Object.getPrototypeOf(ours), Object.getPrototypeOf(original));
  assert.deepEqual(Object.keys(ours), Object.keys(original));
  for (const key of ['name', 'message', ...Object.getOwnPropertyNames(original)]) {
    if (key === 'errors') original.errors.forEach((inner, index) => assertSameError(ours.errors[index], inner));
    else assertSameError(ours[key], original[key]);
  }
}
