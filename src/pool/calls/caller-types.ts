// The types of a pool's calling members (`call`, `stream`, `map` and so on), in untyped and typed forms.
import type { Callable } from '../../support/calls/callable.js';
import type { ArgsOf, Export, FunctionNames, Items, ResultOf, YieldOf } from '../../support/calls/function-types.js';
import type { IfGenerator, TypedCall, TypedCallback, TypedMap, Unusable } from '../../support/calls/function-types.js';
import type { MapOptions, Settled } from '../../support/calls/map.js';
import type { Results } from '../../support/calls/results.js';
import type { JobOptions } from '../../support/options/job-options.js';

/** The default module type: any export name, with unknown arguments and results. */
export type AnyModule = Record<string, (...args: unknown[]) => unknown>;

/** `await` and `JSON.stringify` call `then` and `toJSON` implicitly, so `api` and `streams` leave those names out. */
type Reserved = 'then' | 'toJSON' | symbol;

interface GeneratorCall<Fn> {
  /** @deprecated This fails, because a generator cannot be sent to another process. Use `pool.streams` instead. */
  (...args: ArgsOf<Fn>): Promise<ResultOf<Fn>>;
}

/** The type of `pool.api`: each of the module's functions, returning a promise of its result. */
export type Api<Module> = {
  readonly [
    Name in keyof Module as Module[Name] extends (...args: never[]) => unknown ? Exclude<Name, Reserved> : never
  ]: Module[Name] extends (...args: infer Args) => infer Result
    ? IfGenerator<Module[Name], GeneratorCall<Module[Name]>, (...args: Args) => Promise<Awaited<Result>>>
    : never;
};

type Streamed<Fn> = unknown extends ResultOf<Fn> ? unknown : YieldOf<Fn>;

/** The type of `pool.streams`: each of the module's functions that returns an iterable, returning a stream instead. */
export type Streams<Module> = {
  readonly [Name in keyof Module as [Streamed<Module[Name]>] extends [never] ? never : Exclude<Name, Reserved>]: (
    ...args: ArgsOf<Module[Name]>
  ) => Results<Streamed<Module[Name]>>;
};

/** The members of a pool that run jobs. `pool.with()` returns these too. */
export interface Caller<Module = AnyModule> extends Callable {
  /** Returns a caller that applies `options` to each of its jobs. Calls can be chained, and later options win. */
  with(this: void, options: JobOptions): Caller<Module>;
  /** Calls the exports of the target's module by name. `run<typeof import('./work.js')>(…)` gives them their types. */
  readonly api: Api<Module>;
  /** Streams the generators of the target's module by name, as `api` calls its functions. */
  readonly streams: Streams<Module>;
  /** Runs a generator function and yields its values. The job starts at the first read and pauses while unread. */
  stream<Value = unknown>(this: void, ...args: unknown[]): Results<Value>;
  /** Runs a job for each item, and yields a record with each item's result or error. */
  map<Value = unknown, Item = unknown>(
    this: void,
    items: Items<Item>,
    options: MapOptions & { settle: true },
  ): Results<Settled<Item, Value>>;
  /** Runs a job per item, at most `window` items ahead of the reader. The first failure throws and cancels the rest. */
  map<Value = unknown>(this: void, items: Items<unknown>, options?: MapOptions): Results<Value>;
  /** Runs a job in every starting or ready worker, but not in later ones. Results are ordered by worker id. */
  broadcast<Result = unknown>(this: void, ...args: unknown[]): Promise<Result[]>;
}

/** Accepts options whose `name` is typed as `string`, as in a variable of type `JobOptions`. */
type WithUnknownName<Options> = 'name' extends keyof Options
  ? string extends Options['name']
    ? Options
    : never
  : never;

interface TypedMembers<Module, Name, Fn> {
  /** Returns a caller for another export of the module, with that export's types. */
  with<Other extends FunctionNames<Module>>(
    this: void,
    options: JobOptions & { name: Other },
  ): TypedCaller<Module, Other>;
  /** Returns a caller that applies `options` to each of its jobs. Calls can be chained, and later options win. */
  with(this: void, options: JobOptions & { name?: undefined }): TypedCaller<Module, Name>;
  with<const Options extends JobOptions>(
    this: void,
    options: Options & WithUnknownName<Options>,
  ): TypedCaller<Module, Name>;
  /** Calls the module's functions by name. Its generators are in `streams`. */
  readonly api: {
    readonly [Key in keyof Api<Module> as IfGenerator<Export<Module, Key>, never, Key>]: Api<Module>[Key];
  };
  /** Streams the module's generators by name. */
  readonly streams: Streams<Module>;
  /** Runs a job. Never throws: every failure is a rejection. */
  readonly call: TypedCall<Fn>;
  /** Runs a generator function and yields its values. The job starts at the first read and pauses while unread. */
  readonly stream: [Streamed<Fn>] extends [never]
    ? Unusable<'it gives no iterable: use call()'>
    : (this: void, ...args: ArgsOf<Fn>) => Results<Streamed<Fn>>;
  /** Runs a job for each item, at most `window` items ahead of the reader. */
  readonly map: TypedMap<Fn>;
  /** Runs a job in every starting or ready worker. Results are ordered by worker id. */
  readonly broadcast: TypedCall<Fn, ResultOf<Fn>[]>;
}

/** The members that run jobs, with the types of the export `Name` of `Module`. */
export type TypedCaller<Module, Name> = TypedCallback<Export<Module, Name>> &
  TypedMembers<Module, Name, Export<Module, Name>>;
