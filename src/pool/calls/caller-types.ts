// The types of the members that run jobs, for a pool whose function is not known and for one whose function is.
import type { Callable } from '../../support/calls/callable.js';
import type {
  ArgsOf,
  Export,
  FunctionNames,
  IfGenerator,
  Items,
  ResultOf,
  TypedCall,
  TypedCallback,
  TypedMap,
  Unusable,
  YieldOf,
} from '../../support/calls/function-types.js';
import type { MapOptions, Settled } from '../../support/calls/map.js';
import type { Results } from '../../support/calls/results.js';
import type { JobOptions } from '../../support/options/job-options.js';

/** A module of which nothing is known. */
export type AnyModule = Record<string, (...args: unknown[]) => unknown>;

/** `await` and `JSON.stringify` would call these, so `api` and `streams` do not have them. */
type Reserved = 'then' | 'toJSON' | symbol;

interface GeneratorCall<Fn> {
  /** @deprecated This fails, because a generator cannot be sent to another process. Use `pool.streams` instead. */
  (...args: ArgsOf<Fn>): Promise<ResultOf<Fn>>;
}

/** A module's functions, each giving a promise of its result. */
export type Api<Module> = {
  readonly [
    Name in keyof Module as Module[Name] extends (...args: never[]) => unknown ? Exclude<Name, Reserved> : never
  ]: Module[Name] extends (...args: infer Args) => infer Result
    ? IfGenerator<Module[Name], GeneratorCall<Module[Name]>, (...args: Args) => Promise<Awaited<Result>>>
    : never;
};

type Streamed<Fn> = unknown extends ResultOf<Fn> ? unknown : YieldOf<Fn>;

/** A module's generators, and its other functions that return an iterable, each giving a stream of the values. */
export type Streams<Module> = {
  readonly [Name in keyof Module as [Streamed<Module[Name]>] extends [never] ? never : Exclude<Name, Reserved>]: (
    ...args: ArgsOf<Module[Name]>
  ) => Results<Streamed<Module[Name]>>;
};

/** The members that run jobs. */
export interface Caller<Module = AnyModule> extends Callable {
  /** The same calling members with options for each job. Chains; later options win. */
  with(this: void, options: JobOptions): Caller<Module>;
  /** Calls the exports of the target's module by name. `run<typeof import('./work.js')>(…)` gives them their types. */
  readonly api: Api<Module>;
  /** Streams the generators of the target's module by name, as `api` calls its functions. */
  readonly streams: Streams<Module>;
  /** Runs a generator function and yields its values. It starts at the first read, and pauses while nobody reads. */
  stream<Value = unknown>(this: void, ...args: unknown[]): Results<Value>;
  /** Runs a job for each item, and yields a record of how each went. */
  map<Value = unknown, Item = unknown>(
    this: void,
    items: Items<Item>,
    options: MapOptions & { settle: true },
  ): Results<Settled<Item, Value>>;
  /** Runs a job for each item, reading only a window of items ahead. The first failure throws, and cancels the rest. */
  map<Value = unknown>(this: void, items: Items<unknown>, options?: MapOptions): Results<Value>;
  /** Runs a job in every worker that is starting or ready, and gives the results by rising id. Later workers miss it. */
  broadcast<Result = unknown>(this: void, ...args: unknown[]): Promise<Result[]>;
}

/** Options in a variable of the type `JobOptions`, whose `name` is not known to the compiler. */
type WithUnknownName<Options> = 'name' extends keyof Options
  ? string extends Options['name']
    ? Options
    : never
  : never;

interface TypedMembers<Module, Name, Fn> {
  /** The same calling members for another export of the module. */
  with<Other extends FunctionNames<Module>>(
    this: void,
    options: JobOptions & { name: Other },
  ): TypedCaller<Module, Other>;
  /** The same calling members with options for each job. Chains; later options win. */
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
  /** Runs a generator function and yields its values. It starts at the first read, and pauses while nobody reads. */
  readonly stream: [Streamed<Fn>] extends [never]
    ? Unusable<'it gives no iterable: use call()'>
    : (this: void, ...args: ArgsOf<Fn>) => Results<Streamed<Fn>>;
  /** Runs a job for each item, reading only a window of items ahead. */
  readonly map: TypedMap<Fn>;
  /** Runs a job in every worker that is starting or ready, and gives the results by rising id. */
  readonly broadcast: TypedCall<Fn, ResultOf<Fn>[]>;
}

/** The members that run jobs, with the types of the export `Name` of `Module`. */
export type TypedCaller<Module, Name> = TypedCallback<Export<Module, Name>> &
  TypedMembers<Module, Name, Export<Module, Name>>;
