// Works out the types of a call from the type of the function that a worker runs.
import type { AnyIterable } from '../../../worker-runtime/shared/iterables.js';
import type { Callback } from './callable.js';
import type { MapOptions, Settled } from './map.js';
import type { Results } from './results.js';

type AnyFunction = (...args: never[]) => unknown;

/** The names of a module's exported functions. */
export type FunctionNames<Module> = {
  [Name in keyof Module & string]: Module[Name] extends AnyFunction ? Name : never;
}[keyof Module & string];

/** The function that a module exports under a name. */
export type Export<Module, Name> = Module[Name & keyof Module];

export type ArgsOf<Fn> = Fn extends (...args: infer Args) => unknown ? Args : never;

export type ResultOf<Fn> = Fn extends (...args: never[]) => infer Result ? Awaited<Result> : never;

/** What `map` can pass as the only argument. `never` if the function needs more than one. */
export type ItemOf<Fn> = Fn extends (item: infer Item) => unknown ? Item : never;

/** What streaming the function yields. `never` if it cannot be streamed. */
export type YieldOf<Fn> =
  ResultOf<Fn> extends AsyncIterable<infer Value>
    ? Value
    : ResultOf<Fn> extends Iterable<infer Value> & object
      ? Awaited<Value>
      : never;

type IsAny<Type> = 0 extends 1 & Type ? true : false;

/** `Yes` if `Fn` is a generator function, else `No`. A generator cannot be sent between processes, only streamed. */
export type IfGenerator<Fn, Yes, No> =
  IsAny<ResultOf<Fn>> extends true
    ? No
    : [ResultOf<Fn>] extends [never]
      ? No
      : [ResultOf<Fn>] extends [(Iterator<unknown> | AsyncIterator<unknown>) & AnyIterable]
        ? Yes
        : No;

/** The type of a member that does not apply to the function. Calling it is a compile error that shows `Reason`. */
export interface Unusable<Reason extends string> {
  readonly unusableBecause: Reason;
}

/** `never` unless `Name` was given, so that a call without type arguments skips the overload that uses this type. */
export type OnlyIfNamed<Name, Type> = [Name] extends [never] ? never : Type;

export type Items<Item> = AnyIterable<Item> & object;

/** `pool(...args, callback)` for a known function. */
export type TypedCallback<Fn> = IfGenerator<
  Fn,
  unknown,
  <Args extends ArgsOf<Fn>>(...args: [...args: Args, callback: Callback<ResultOf<Fn>>]) => void
>;

/** `pool.call` for a known function. Also types `broadcast` and `submit`, which resolve to a different `Result`. */
export type TypedCall<Fn, Result = ResultOf<Fn>> = IfGenerator<
  Fn,
  Unusable<'it is a generator: use stream()'>,
  (this: void, ...args: ArgsOf<Fn>) => Promise<Result>
>;

/** `pool.map` for a known function. */
export type TypedMap<Fn> = IfGenerator<
  Fn,
  Unusable<'it is a generator: use stream()'>,
  {
    <Item extends ItemOf<Fn>>(
      this: void,
      items: Items<Item>,
      options: MapOptions & { settle: true },
    ): Results<Settled<Item, ResultOf<Fn>>>;
    (this: void, items: Items<ItemOf<Fn>>, options?: MapOptions): Results<ResultOf<Fn>>;
  }
>;
