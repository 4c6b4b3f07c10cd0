import type { Job, Worker } from 'bullmq';
import type { Pool, PoolControls } from '../index.js';
import { defined, invalidOption } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import { systemClock } from '../support/shared.js';
import { Waiters } from '../support/waiters.js';
import { resolveOptions, SERVE_RULES, type Resolved, type ServeOptions } from './options.js';
import { Processor } from './processor.js';
import { RedisLink } from './redis-link.js';
import { closeOnSigterm } from './sigterm.js';
import { TolerantWorker } from './tolerant-worker.js';
import { closeConnections } from './versions.js';

/** Feeds a pool from a queue. It keeps the program alive until it is closed. */
export interface Host extends AsyncDisposable {
  /** Resolves once the host is taking jobs. Rejects and closes the host if the pool or Redis cannot be used. */
  ready(this: void): Promise<void>;
  /** Stops taking jobs, finishes the jobs already taken, and disconnects. The pool stays open. */
  close(this: void): Promise<void>;
  /** Resolves once the host has closed, for whatever reason. */
  readonly closed: Promise<void>;
}

const ABORT_POLL_MS = 250;
const CLEAN_EVERY_MS = 60_000;
const EVENTS_KEPT_MS = 60_000;
const DAY_MS = 86_400_000;

class QueueHost {
  readonly started: Promise<void>;
  readonly closed: Promise<void>;
  /** Whether `ready()` has been called. If not, a failed start is reported to `onError` instead. */
  isAwaited = false;
  readonly #pool: Pool<unknown>;
  readonly #options: Resolved<ServeOptions>;
  readonly #link: RedisLink;
  readonly #processor: Processor;
  readonly #closeRequest = new Waiters();
  readonly #outage = new Waiters();
  /** BullMQ's name for the object that takes jobs from the queue. It is not one of the pool's workers. */
  #bullWorker: Worker | undefined;
  #isClosing = false;
  #reportedGeneration = 0;

  constructor(pool: Pool<unknown>, options: Resolved<ServeOptions>) {
    this.#pool = pool;
    this.#options = options;
    this.#link = new RedisLink(options, (error) => this.#down(error));
    this.#processor = new Processor(pool, this.#link, options, () => void this.close());
    const stopListening = options.closeOnSigterm === false ? undefined : closeOnSigterm(() => this.close());
    this.closed = this.#closeRequest
      .wait()
      .then(() => this.#finish())
      .finally(stopListening);
    this.started = this.#start();
    this.started.catch((error: unknown) => {
      if (!this.isAwaited && !this.#isClosing) this.#link.report(error as Error);
      void this.close();
    });
  }

  close(): Promise<void> {
    this.#isClosing = true;
    this.#closeRequest.resolve();
    return this.closed;
  }

  get #concurrency(): number {
    return Math.min(this.#pool.capacity, this.#options.concurrency ?? Infinity);
  }

  async #start(): Promise<void> {
    await Promise.all([this.#pool.ready(), this.#link.connected()]);
    if (this.#isClosing) return;
    const { queue, lockMs = 30_000, maxStalls = 3, keepMs = DAY_MS } = this.#options;
    const locks = { lockDuration: lockMs, stalledInterval: lockMs / 2, maxStalledCount: maxStalls };
    const processJob = (job: Job, token?: string): Promise<unknown> => this.#processor.process(job, token);
    const worker = (this.#bullWorker = new TolerantWorker(queue, processJob, {
      ...this.#link.bullOptions,
      ...locks,
      concurrency: this.#concurrency,
      autorun: false,
    }));
    worker.on('error', (error) => this.#link.reportUnlessOffline(error));
    // `count()` runs a Lua script, so this fails early if the Redis user is not allowed to run scripts.
    await this.#link.guard(Promise.all([worker.waitUntilReady(), this.#link.queue.count()]));
    if (this.#isClosing) return;
    worker.run().catch((error: unknown) => this.#link.reportUnlessOffline(error as Error));
    this.#repeat(ABORT_POLL_MS, () => this.#processor.pollAborts());
    this.#pool.on('resize', this.#onResize);
    this.#onResize();
    this.#repeat(Math.min(keepMs, CLEAN_EVERY_MS), () => this.#clean(keepMs));
  }

  readonly #onResize = (): void => {
    const worker = defined(this.#bullWorker, 'a host listens for `resize` only once it has a BullMQ worker');
    this.#followCapacity(worker).catch((error: unknown) => this.#link.reportUnlessOffline(error as Error));
  };

  /** BullMQ rereads `concurrency` only when its loop wakes up, so pause and resume the worker to wake it. */
  async #followCapacity(worker: Worker): Promise<void> {
    const hasGrown = this.#concurrency > worker.concurrency;
    worker.concurrency = this.#concurrency;
    if (!hasGrown || this.#isClosing) return;
    await worker.pause(true);
    await worker.resume();
  }

  /**
   * Deletes old jobs and events. BullMQ's `removeOnComplete` is not enough: it acts only when another job finishes, and
   * the event stream holds a second copy of each result.
   */
  async #clean(keepMs: number): Promise<void> {
    const { queue, client } = this.#link;
    if (keepMs < Infinity) await Promise.all([queue.clean(keepMs, 0, 'completed'), queue.clean(keepMs, 0, 'failed')]);
    const [seconds, microseconds] = (await client.time()).map(Number) as [number, number];
    const oldest = Math.floor(seconds * 1000 + microseconds / 1000 - Math.min(keepMs, EVENTS_KEPT_MS));
    await client.call('XTRIM', this.#link.eventsKey, 'MINID', oldest);
  }

  #repeat(everyMs: number, work: () => Promise<unknown>): void {
    systemClock.after(everyMs, () => {
      if (this.#link.client.status === 'end') return;
      void work()
        .catch((error: unknown) => this.#link.reportUnlessOffline(error as Error))
        .then(() => this.#repeat(everyMs, work));
    });
  }

  /** Reports each outage once. The connection keeps retrying. */
  #down(error: Error): void {
    this.#outage.resolve();
    if (!this.#bullWorker?.isRunning() || this.#reportedGeneration === this.#link.generation) return;
    this.#reportedGeneration = this.#link.generation;
    this.#link.report(error);
  }

  async #finish(): Promise<void> {
    const worker = this.#bullWorker;
    this.#pool.off('resize', this.#onResize);
    // Stop waiting if Redis goes down: the results cannot be stored then, and the jobs will run again anyway.
    if (worker) await Promise.race([worker.close(!worker.isRunning()), this.#outage.wait()]);
    await this.#link.close();
    if (worker) await closeConnections(worker);
  }
}

/** Runs the jobs of a BullMQ queue in `pool`, taking only as many as it has room for. */
export function serve(given: PoolControls, options: ServeOptions): Host {
  const pool = given as Pool<unknown>;
  if (typeof pool !== 'function' || typeof pool.capacity !== 'number') {
    throw invalidOption(
      `serve() takes a pool first, as from run(), not ${typeof pool === 'object' ? 'an object' : show(pool)}.`,
    );
  }
  const settings = resolveOptions(options, SERVE_RULES, 'serve()');
  if (pool.capacity === Infinity && settings.concurrency === undefined) {
    throw invalidOption('This pool has no limit, and would take the whole queue. Give serve() a `concurrency`.');
  }
  const host = new QueueHost(pool, settings);
  const close = (): Promise<void> => host.close();
  const ready = (): Promise<void> => {
    host.isAwaited = true;
    return host.started;
  };
  return { ready, close, closed: host.closed, [Symbol.asyncDispose]: close };
}
