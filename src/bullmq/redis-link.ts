// The connection to Redis. It reconnects forever, but callers get an error after waiting for `redisTimeoutMs`.
import { Queue } from 'bullmq';
import { Redis, type RedisOptions } from 'ioredis';
import { WarmforkError } from '../index.js';
import { defined, warn } from '../support/errors.js';
import { isUrl } from '../support/options/target.js';
import { codeOf, describeThrown, systemClock, watchForSilence } from '../support/shared.js';
import type { CancelTimer, WatchedConnection } from '../support/shared.js';
import type { Connection, ConnectOptions, Resolved } from './options.js';
import { closeConnections, refuseOldBullMq } from './versions.js';

const MAX_RETRY_DELAY_MS = 500;
/** The connection is checked this many times per `redisTimeoutMs`. */
const CHECKS_PER_TIMEOUT = 10;
const SENTINEL_PORT = 26_379;
/** The same error is reported at most this often. */
const REPEAT_AFTER_MS = 60_000;

/** BullMQ needs commands to wait for the connection, and to be sent again after it has dropped. */
const REQUIRED_OPTIONS: RedisOptions = {
  maxRetriesPerRequest: null,
  enableOfflineQueue: true,
  autoResendUnfulfilledCommands: true,
  lazyConnect: false,
  retryStrategy: (attempt) => Math.min(50 * attempt, MAX_RETRY_DELAY_MS),
};

function openClient(connection: Connection): Redis {
  if (typeof connection === 'string' || isUrl(connection)) return openClient({ url: connection });
  const given = 'duplicate' in connection ? (connection as Redis).options : connection;
  const { url, ...options } = given as RedisOptions & { url?: string | URL };
  return url === undefined
    ? new Redis({ ...options, ...REQUIRED_OPTIONS })
    : new Redis(new URL(url).href, { ...options, ...REQUIRED_OPTIONS });
}

/** With Sentinel, `host` and `port` hold ioredis's defaults, which are never used. */
function describeServer({ sentinels, name, path, host, port }: RedisOptions): string {
  if (!sentinels) return `Redis at ${path ?? `${host}:${port}`}`;
  const addresses = sentinels.map((one) => `${one.host ?? '127.0.0.1'}:${one.port ?? SENTINEL_PORT}`);
  return `Redis "${name}", through the Sentinel${addresses.length === 1 ? '' : 's'} at ${addresses.join(', ')},`;
}

/** Whether the error is about credentials, the database index or a certificate, so that retrying would not help. */
function isRefusal(error: unknown): boolean {
  return (
    /^(WRONGPASS|NOAUTH|NOPERM|ERR DB index)/.test(describeThrown(error)) ||
    /CERT|SIGNATURE/.test(String(codeOf(error)))
  );
}

const closedError = (): Error => new WarmforkError('ERR_POOL_CLOSED', 'The connection to Redis has been closed.');

export class RedisLink {
  readonly client: Redis;
  readonly queue: Queue;
  /** How many times the client has connected. A change means that there was a reconnect. */
  generation = 0;
  readonly #options: Resolved<ConnectOptions>;
  readonly #waiting = new Set<(error: Error) => void>();
  readonly #stopWatching: CancelTimer;
  #connecting: Promise<void> | undefined;
  #lastProblem: string | undefined;
  #byteCounts = { read: 0, unsent: 0 };
  #lastReport = { message: '', at: 0 };
  #isPinging = false;
  #isClosed = false;

  /** `onDown` is called repeatedly for as long as Redis is unusable. */
  constructor(options: Resolved<ConnectOptions>, onDown: (error: WarmforkError) => void) {
    refuseOldBullMq();
    this.#options = options;
    const down = (what: string): void => {
      const error = this.#error(what);
      for (const reject of this.#waiting) reject(error);
      this.#waiting.clear();
      onDown(error);
    };
    this.client = openClient(options.connection);
    this.client.on('ready', () => {
      this.generation++;
      this.#lastProblem = undefined;
    });
    this.client.on('error', (error) => {
      this.#lastProblem = error.message || String(codeOf(error));
      // Disconnect, because ioredis would otherwise carry on in database 0.
      if (error.message.startsWith('ERR DB index')) this.client.disconnect(true);
      if (isRefusal(error))
        down(`refused the connection: ${this.#lastProblem.replace(/\.$/, '')}. Check \`connection\`.`);
    });
    // Without `skipMetasUpdate`, BullMQ would overwrite the queue's settings with its defaults.
    this.queue = new Queue(options.queue, { ...this.bullOptions, skipMetasUpdate: true });
    this.queue.on('error', (error) => this.reportUnlessOffline(error));
    const server: WatchedConnection = {
      hasHeard: () => this.#haveBytesMoved(),
      ping: () => this.#ping(),
      suspect: () => this.client.stream?.destroy(),
      silent: () => {
        const problem = this.#lastProblem ? ` (${this.#lastProblem})` : '';
        down(
          `has not answered for ${options.redisTimeoutMs} ms${problem}. Check that it runs, or raise \`redisTimeoutMs\`.`,
        );
      },
    };
    const schedule = { intervalMs: options.redisTimeoutMs / CHECKS_PER_TIMEOUT, limit: CHECKS_PER_TIMEOUT };
    this.#stopWatching = watchForSilence(server, schedule, systemClock);
  }

  get bullOptions(): { connection: Redis; prefix: string } {
    return { connection: this.client, prefix: this.#options.prefix ?? 'bull' };
  }

  /** The Redis key of the queue's event stream. */
  get eventsKey(): string {
    return defined(this.queue.keys.events, 'every BullMQ queue has a key for its events');
  }

  /** The Redis key that marks a running job as aborted. A job that is not running is simply removed instead. */
  abortKey(id: string): string {
    return this.queue.toKey(`warmfork-abort:${id}`);
  }

  /** Resolves once connected. Await this before a command, or ioredis may send the command after its caller gave up. */
  connected(): Promise<void> {
    if (this.client.status === 'ready') return Promise.resolve();
    return this.guard((this.#connecting ??= this.#nextConnection()));
  }

  /** Rejects with `ERR_REDIS` if the work fails, or Redis is down meanwhile. */
  guard<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#isClosed) reject(closedError());
      this.#waiting.add(reject);
      const fail = (error: unknown): void => reject(this.#error(`failed a command: ${describeThrown(error)}`));
      void work.then(resolve, fail).finally(() => this.#waiting.delete(reject));
    });
  }

  report(error: Error): void {
    const { onError = warn } = this.#options;
    if (!this.#isClosed) queueMicrotask(() => onError(error));
  }

  /** Reports an error from BullMQ. Connection errors are skipped, because `onDown` reports an outage as a whole. */
  reportUnlessOffline(error: Error): void {
    const isConnectionError =
      this.client.status !== 'ready' || 'syscall' in error || /Connection is closed/.test(error.message);
    const { message, at } = this.#lastReport;
    if (isConnectionError || (message === error.message && systemClock.now() - at < REPEAT_AFTER_MS)) return;
    this.#lastReport = { message: error.message, at: systemClock.now() };
    this.report(this.#error(`gave BullMQ an error: ${error.message}`));
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#stopWatching();
    for (const reject of this.#waiting) reject(closedError());
    const closing = Promise.allSettled([this.queue.close(), closeConnections(this.queue)]);
    this.client.disconnect();
    this.client.stream?.destroy();
    await closing;
  }

  #nextConnection(): Promise<void> {
    return new Promise((resolve) => {
      this.client.once('ready', () => {
        this.#connecting = undefined;
        resolve();
      });
    });
  }

  #ping(): void {
    if (this.#isPinging || this.client.status !== 'ready') return;
    this.#isPinging = true;
    const onAnswer = (): void => void (this.#isPinging = false);
    this.client.ping().then(onAnswer, onAnswer);
  }

  /** Sent bytes count as activity too, since a ping may be queued behind many commands or one large command. */
  #haveBytesMoved(): boolean {
    const { status, stream } = this.client;
    if (status !== 'ready') return false;
    const before = this.#byteCounts;
    const unsent = (stream as { _handle?: { writeQueueSize: number } })._handle?.writeQueueSize ?? 0;
    this.#byteCounts = { read: stream.bytesRead, unsent };
    return this.#byteCounts.read !== before.read || (unsent > 0 && unsent < before.unsent);
  }

  /** The error has no `cause`, because ioredis's errors may contain the password. */
  #error(what: string): WarmforkError {
    return new WarmforkError('ERR_REDIS', `${describeServer(this.client.options)} ${what}`);
  }
}
