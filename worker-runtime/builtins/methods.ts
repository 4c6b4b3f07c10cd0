// Lets the runtime call a method of a built-in prototype, such as `Map.prototype.get`, after user code has replaced it.
import { defined } from '../shared/assert.js';

// This file is in the bundle's prelude, which is not rewritten, so it saves the built-ins that it uses.
const { apply, getOwnPropertyDescriptor, getPrototypeOf } = Reflect;
const toObject = Object;

/** A built-in prototype, and its original method. */
type Owner = [prototype: object, method: (...args: unknown[]) => unknown];

/**
 * Returns an object whose method `name` calls the original built-in method on `receiver`. If the receiver or its class
 * defines its own method of that name, returns the receiver itself.
 */
export function withOriginalMethod(receiver: unknown, name: string, owners: Owner[]): unknown {
  if (receiver === undefined || receiver === null) return receiver;
  // This uses no method and no iterator, since any of them may be the one that was replaced.
  for (let holder = toObject(receiver) as object | null; holder !== null; holder = getPrototypeOf(holder)) {
    for (let index = 0; index < owners.length; index++) {
      const owner = defined(owners[index], 'the list of owners has no holes');
      if (owner[0] === holder) return { [name]: (...args: unknown[]) => apply(owner[1], receiver, args) };
    }
    if (getOwnPropertyDescriptor(holder, name)) break;
  }
  return receiver;
}
