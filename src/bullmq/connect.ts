import { WarmforkError, type Callable, type Caller } from '../index.js';
import { createCallable } from '../support/calls/callable.js';
import type { Export, FunctionNames, OnlyIfNamed, ResultOf } from '../support/calls/function-types.js';
import type { TypedCall, TypedCallback, TypedMap } from '../support/calls/function-types.js';
import { map, type Destination } from '../support/calls/map.js';
import { invalidOption } from '../support/errors.js';
import { isRecord, show } from '../support/inspect-values.js';
import { checkOptions, pickRules, timeoutIn, withUnlisted, type Rules } from '../support/options/check-options.js';
import { JOB_RULES } from '../support/options/job-options.js';
import { CONNECT_RULES, resolveOptions, type ConnectOptions, type RemoteJobOptions } from './options.js';
import { Producer, DEFAULT_PRIORITY, type Wait } from './producer.js';

/** The members that run jobs on a queue's hosts. A job may run more than once. */
export interface ClientCaller extends Callable, Pick<Caller, 'map'> {
  /** Returns a caller that applies `options` to each of its jobs. Calls can be chained, and later options win. */
  with(this: void, options: RemoteJobOptions): ClientCaller;
  /** Stores a job in Redis and resolves to its id. The job runs even if this process exits. */
  submit(this: void, ...args: unknown[]): Promise<string>;
  /** Waits for the result of a job that any process submitted. A `signal` aborts only the wait, not the job. */
  result<Result = unknown>(this: void, id: string): Promise<Result>;
}

/** A connection to a queue. It keeps the program alive until it is closed. */
export interface Client extends ClientCaller, ClientControls {}

/** A connection to a queue whose hosts run the export `Name` of `Module`. */
export type TypedClient<Module, Name> = TypedClientCaller<Export<Module, Name>> & ClientControls;

type TypedClientCaller<Fn> = TypedCallback<Fn> & {
  with(this: void, options: RemoteJobOptions): TypedClientCaller<Fn>;
  readonly call: TypedCall<Fn>;
  readonly map: TypedMap<Fn>;
  readonly submit: TypedCall<Fn, string>;
  result(this: void, id: string): Promise<ResultOf<Fn>>;
};

interface ClientControls extends AsyncDisposable {
  /** Resolves once Redis has answered. */
  ready(this: void): Promise<void>;
  /** Removes a submitted job, or aborts it if it is running. */
  cancel(this: void, id: string): Promise<void>;
  /** Refuses new calls, awaits pending ones and disconnects. After `timeoutMs`, rejects them and aborts their jobs. */
  close(this: void, options?: { timeoutMs?: number }): Promise<void>;
}

const REMOTE_RULES: Rules<RemoteJobOptions> = {
  ...pickRules(JOB_RULES, ['signal', 'timeoutMs', 'retries', 'onEvent']),
  priority: {
    accepts: (value) => Number.isInteger(value) && Math.abs(value as number) < DEFAULT_PRIORITY,
    expected: `a whole number from -${DEFAULT_PRIORITY - 1} to ${DEFAULT_PRIORITY - 1}`,
  },
};

const LOCAL_ONLY = {
  key: 'any host may take the job',
  worker: 'any host may take the job',
  name: 'a job carries data only, and the host chooses the function. Use a queue for each function',
  graceMs: "set it on the host's pool",
  limits: "set it on the host's pool",
};

const DEFAULT_WINDOW = 1024;

function checkJobOptions(options: unknown): RemoteJobOptions {
  const local = Object.entries(LOCAL_ONLY).find(([name]) => isRecord(options) && options[name] !== undefined);
  if (local) throw invalidOption(`\`${local[0]}\` means nothing across hosts: ${local[1]}.`);
  return checkOptions<RemoteJobOptions>(options, withUnlisted(REMOTE_RULES, Object.keys(LOCAL_ONLY)), 'client.with()');
}

// Accept only a UUID, because any other string could name one of the queue's other Redis keys.
function checkId(id: unknown): string {
  if (typeof id === 'string' && /^[\da-f-]{36}$/.test(id)) return id;
  throw invalidOption(`A job's id is what submit() gave, not ${show(id)}.`);
}

function createCaller(producer: Producer, settings: RemoteJobOptions): ClientCaller {
  const destination: Destination<object, Wait> = {
    signal: settings.signal,
    defaultWindow: () => DEFAULT_WINDOW,
    encode: (item) => producer.encode([item], settings),
    offer: (data, resolve, reject) => producer.call(data, settings, resolve, reject),
    cancel: (waits) => producer.cancel(waits, new WarmforkError('ABORT_ERR', 'Nobody will read the result.')),
  };
  const callable = createCallable((args, resolve, reject) => {
    producer.checkOpen(settings);
    producer.call(producer.encode(args, settings), settings, resolve, reject);
  });
  return Object.assign(callable, {
    with: (options: unknown) => createCaller(producer, { ...settings, ...checkJobOptions(options) }),
    map: (items: unknown, options: unknown) => map(destination, items, options),
    submit: (...args: unknown[]) => producer.submit(args, settings),
    result: (id: unknown) => new Promise((resolve, reject) => producer.collect(checkId(id), settings, resolve, reject)),
  }) as ClientCaller;
}

/** A client with typed calls: `connect<typeof import('./work.js'), 'render'>(options)`. */
export function connect<Module, Name extends FunctionNames<Module>>(
  options: OnlyIfNamed<Name, ConnectOptions>,
): TypedClient<NoInfer<Module>, NoInfer<Name>>;
/** Returns a client that is called like a pool. Its jobs run on the hosts that `serve` the queue. */
export function connect(options: ConnectOptions): Client;
export function connect(options: ConnectOptions): unknown {
  const producer = new Producer(resolveOptions(options, CONNECT_RULES, 'connect()'));
  return Object.assign(createCaller(producer, {}), {
    ready: () => producer.ready(),
    async cancel(id: unknown) {
      producer.checkOpen({});
      await producer.abort(checkId(id));
    },
    close: (given?: unknown) => producer.close(timeoutIn(given, 'client.close()')),
    [Symbol.asyncDispose]: () => producer.close(),
  });
}
