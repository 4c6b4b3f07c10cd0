import type { JobOptions } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { isRecord } from '../support/inspect-values.js';
import { callback, checkOptions, count, finiteCount, oneOf, timeLimit } from '../support/options/check-options.js';
import type { Rule, Rules } from '../support/options/check-options.js';
import { isUrl } from '../support/options/target.js';

/** A `redis:` or `rediss:` URL, ioredis options (which may have a `url`), or an ioredis client to take them from. */
export type Connection = string | URL | object;

/** The options of `connect`, which `serve` has too. */
export interface ConnectOptions {
  /** The name of the BullMQ queue. */
  queue: string;
  /** The Redis server, as a URL, ioredis options or an ioredis client. */
  connection: Connection;
  /** The prefix of the queue's Redis keys. Defaults to `'bull'`. */
  prefix?: string;
  /** How long Redis may be unreachable or unresponsive before calls fail with `ERR_REDIS`. Defaults to 10000. */
  redisTimeoutMs?: number;
  /** Larger arguments, results or events are refused with `ERR_MESSAGE_TOO_LARGE`. Defaults to 64 MiB. */
  maxMessageBytes?: number;
  /** Receives errors that belong to no job. By default they become warnings. */
  onError?(this: void, error: Error): void;
}

/** The job options that work across hosts. `priority` must be an integer, and the host carries out `retries`. */
export type RemoteJobOptions = Pick<JobOptions, 'signal' | 'timeoutMs' | 'retries' | 'priority' | 'onEvent'>;

/** The options of `serve`. */
export interface ServeOptions extends ConnectOptions {
  /** The most jobs to take from the queue at once. The pool's `capacity` applies instead if it is lower. */
  concurrency?: number;
  /**
   * What the function gets for a plain BullMQ job. `'data'`, the default, passes the job's data. `'job'` passes
   * what BullMQ gives a sandboxed processor: the job with its methods, its token and a signal.
   */
  pass?: 'data' | 'job';
  /**
   * How long a job's lock lasts unless renewed. A dead host's jobs run again within about twice this time. Defaults to
   * 30000.
   */
  lockMs?: number;
  /** How many times a job may lose its host and be run again before it fails. Defaults to 3. */
  maxStalls?: number;
  /** How long the queue's finished jobs are kept. Defaults to a day. */
  keepMs?: number;
  /** Whether SIGTERM closes the host. Defaults to true. */
  closeOnSigterm?: boolean;
}

export type Resolved<Options extends ConnectOptions> = Options &
  Required<Pick<Options, 'redisTimeoutMs' | 'maxMessageBytes'>>;

function isRedisUrl(value: unknown): boolean {
  try {
    const { protocol, username, password } = new URL(value as string);
    decodeURIComponent(username + password);
    return /^rediss?:$/.test(protocol) && String(value).includes('://');
  } catch {
    return false;
  }
}

/** Detects another library's client or options. ioredis would find no address there, and connect to localhost. */
function isOfAnotherClient(value: Record<string, unknown>): boolean {
  const isClient = [value.connect, value.duplicate].some((member) => typeof member === 'function');
  if (!isClient)
    return ['socket', 'database', 'rootNodes', 'sentinelRootNodes', 'addresses'].some((name) => value[name]);
  return !isRecord(value.options) || !('retryStrategy' in value.options);
}

// This rule throws its own errors, because the standard message would show the value, including the password.
const connectionRule: Rule = {
  accepts(value) {
    if (isRecord(value) && value.isCluster)
      throw invalidOption('`connection` is a Redis Cluster, which is not supported.');
    if (isRecord(value) && isOfAnotherClient(value))
      throw invalidOption(`\`connection\` is for another client, such as node-redis. It must be ${this.expected}.`);
    if (isRecord(value) && (isRecord(value.options) ? value.options : value).keyPrefix) {
      throw invalidOption('BullMQ cannot work with a `keyPrefix` in `connection`. Use the `prefix` option.');
    }
    const url = isRecord(value) && !isUrl(value) ? (value.url ?? 'redis://') : value;
    if (isRedisUrl(url)) return true;
    throw invalidOption(`\`connection\` must be ${this.expected}. Percent-encode any /, #, ? or % in a password.`);
  },
  expected: "a redis:// or rediss:// URL, or ioredis's options",
};

export const CONNECT_RULES: Rules<ConnectOptions> = {
  queue: { accepts: (value) => typeof value === 'string' && /^[^:]+$/.test(value), expected: 'a name without a colon' },
  connection: connectionRule,
  prefix: { accepts: (value) => typeof value === 'string' && value !== '', expected: 'a string' },
  redisTimeoutMs: timeLimit,
  maxMessageBytes: count(1),
  onError: callback,
};

export const SERVE_RULES: Rules<ServeOptions> = {
  ...CONNECT_RULES,
  concurrency: finiteCount(1),
  pass: oneOf('data', 'job'),
  lockMs: finiteCount(100),
  maxStalls: finiteCount(0),
  keepMs: timeLimit,
  closeOnSigterm: oneOf(true, false),
};

export function resolveOptions<Options extends ConnectOptions>(
  given: unknown,
  rules: Rules<Options>,
  where: string,
): Resolved<Options> {
  const options = checkOptions<Options>(isRecord(given) ? given : {}, rules, where);
  if (options.queue === undefined || options.connection === undefined) {
    throw invalidOption(
      `${where} needs the options \`queue\` and \`connection\`, as in { queue: 'work', connection: 'redis://localhost' }.`,
    );
  }
  return { redisTimeoutMs: 10_000, maxMessageBytes: 64 * 2 ** 20, ...options } as Resolved<Options>;
}
