// Stand-ins for static functions that look things up as they run, so that keeping the function itself is not enough.
import { originalsOf, shield } from './shield.js';

type AnyFunction = (...args: unknown[]) => unknown;
type Exports = Record<string, unknown>;

const ofBuffers = [
  ...originalsOf(Buffer, ['alloc', 'allocUnsafe', 'allocUnsafeSlow']),
  ...originalsOf(Object.prototype, ['valueOf']),
];
const ofPromises = [...originalsOf(Promise, ['resolve']), ...originalsOf(Promise.prototype, ['then'])];

/** It is on the path of a job, so it does without `shield` while nothing has been replaced. */
function takeBufferFrom(): AnyFunction {
  const [statics, methods] = [Buffer, Object.prototype] as unknown as [Exports, Exports];
  const [{ allocUnsafeSlow }, { valueOf }] = [statics, methods as { valueOf: unknown }];
  const from = statics.from as AnyFunction;
  const shielded = shield(ofBuffers, from);
  return (source, second, third) =>
    statics.allocUnsafeSlow === allocUnsafeSlow && methods.valueOf === valueOf
      ? from(source, second, third)
      : shielded(source, second, third);
}

/** A descriptor is a plain object, so it would inherit a `get` or a `value` that was added to Object.prototype. */
function withOwnFieldsOnly(
  define: (target: object, key: PropertyKey, descriptor: PropertyDescriptor) => unknown,
): typeof define {
  return (target, key, descriptor) => define(target, key, { __proto__: null, ...descriptor } as PropertyDescriptor);
}

export const shieldedStatics = {
  'Buffer.from': takeBufferFrom(),
  'Buffer.concat': shield(ofBuffers, Reflect.get(Buffer, 'concat')),
  'Object.defineProperty': withOwnFieldsOnly(Object.defineProperty),
  'Reflect.defineProperty': withOwnFieldsOnly(Reflect.defineProperty),
  'new Map': shield(originalsOf(Map.prototype, ['set']), (entries: [unknown, unknown][]) => new Map(entries)),
  'new Set': shield(originalsOf(Set.prototype, ['add']), (items: unknown[]) => new Set(items)),
  'Promise.all': shield(ofPromises, Promise.all.bind(Promise)),
  'Promise.race': shield(ofPromises, Promise.race.bind(Promise)),
};
