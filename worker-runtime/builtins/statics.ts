// Wrappers for static functions that look up other built-ins as they run, so that saving the function is not enough.
import { originalsOf, shield } from './shield.js';

type AnyFunction = (...args: unknown[]) => unknown;
type Define = (target: object, key: PropertyKey, descriptor: PropertyDescriptor) => unknown;
type Exports = Record<string, unknown>;

const bufferOriginals = [
  ...originalsOf(Buffer, ['alloc', 'allocUnsafe', 'allocUnsafeSlow']),
  ...originalsOf(Object.prototype, ['valueOf']),
];
const promiseOriginals = [...originalsOf(Promise, ['resolve']), ...originalsOf(Promise.prototype, ['then'])];

/** `Buffer.from` runs for every job, so it skips `shield` unless something has been replaced. */
function takeBufferFrom(): AnyFunction {
  const [statics, methods] = [Buffer, Object.prototype] as unknown as [Exports, Exports];
  const [{ allocUnsafeSlow }, { valueOf }] = [statics, methods as { valueOf: unknown }];
  const from = statics.from as AnyFunction;
  const shielded = shield(bufferOriginals, from);
  return (source, second, third) =>
    statics.allocUnsafeSlow === allocUnsafeSlow && methods.valueOf === valueOf
      ? from(source, second, third)
      : shielded(source, second, third);
}

/** A descriptor is a plain object, so it would inherit a `get` or a `value` that was added to Object.prototype. */
function withOwnFieldsOnly(define: Define): Define {
  return (target, key, descriptor) => define(target, key, { __proto__: null, ...descriptor } as PropertyDescriptor);
}

export const shieldedStatics = {
  'Buffer.from': takeBufferFrom(),
  'Buffer.concat': shield(bufferOriginals, Reflect.get(Buffer, 'concat')),
  'Object.defineProperty': withOwnFieldsOnly(Object.defineProperty),
  'Reflect.defineProperty': withOwnFieldsOnly(Reflect.defineProperty),
  'new Map': shield(originalsOf(Map.prototype, ['set']), (entries: [unknown, unknown][]) => new Map(entries)),
  'new Set': shield(originalsOf(Set.prototype, ['add']), (items: unknown[]) => new Set(items)),
  'Promise.all': shield(promiseOriginals, Promise.all.bind(Promise)),
  'Promise.race': shield(promiseOriginals, Promise.race.bind(Promise)),
};
