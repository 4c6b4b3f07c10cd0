// Lets the runtime call a method of a built-in prototype, such as `Map.prototype.get`, after user code has replaced it.

const { apply, getOwnPropertyDescriptor, getPrototypeOf } = Reflect;
const toObject = Object;

/** A prototype, and the method that it had at the start. */
type Owner = [prototype: object, method: (...args: unknown[]) => unknown];

/**
 * Gives an object on which calling `name` calls the original method on `receiver`. If the receiver has a method of its
 * own or of its class by that name, that is the receiver itself.
 */
export function withOriginalMethod(receiver: unknown, name: string, owners: Owner[]): unknown {
  if (receiver === undefined || receiver === null) return receiver;
  // This uses no method and no iterator, since any of them may be the one that was replaced.
  for (let link = toObject(receiver) as object | null; link !== null; link = getPrototypeOf(link)) {
    for (let index = 0; index < owners.length; index++) {
      const owner = owners[index]!;
      if (owner[0] === link) return { [name]: (...args: unknown[]) => apply(owner[1], receiver, args) };
    }
    if (getOwnPropertyDescriptor(link, name)) break;
  }
  return receiver;
}
