// The core of a client: adds jobs to the queue, settles each call exactly once, and closes the connection.
import { AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { WarmforkError } from '../index.js';
import { AbortListeners } from '../support/abort-listeners.js';
import type { Settle } from '../support/calls/callable.js';
import { abortError } from '../support/errors.js';
import { systemClock } from '../support/shared.js';
import { Waiters } from '../support/waiters.js';
import type { ConnectOptions, RemoteJobOptions, Resolved } from './options.js';
import { Outcomes, type Subscriber, type Outcome } from './outcomes.js';
import { RedisLink } from './redis-link.js';
import { JOB_NAME, restoreError, restoreEvent, restoreResult, storeJob } from './stored-job.js';

/** BullMQ's priorities run from 1 (first) to 2^21 - 1 (last). Our priority 0 maps to the middle of that range. */
export const DEFAULT_PRIORITY = 2 ** 20;
const ABORT_KEPT_SECONDS = 86_400;
/** After a `close` has timed out, how much longer it waits for its aborts to reach Redis. */
const ABORTS_WAIT_MS = 1000;

/** A `call()` or `result()` that is waiting for its job's outcome. */
export interface Wait extends Subscriber {
  isStored: boolean;
  readonly settings: RemoteJobOptions;
  /** The job's data for a `call()`, which owns its job. Undefined for a `result()`, which only waits. */
  readonly data: object | undefined;
  /** The value of `RedisLink.generation` when the job was added, to detect a reconnect since then. */
  generationWhenAdded: number;
  /** Resolves once the attempt to add the job to Redis has finished. Never rejects. */
  adding: Promise<unknown>;
  readonly reject: Settle;
}

export class Producer {
  readonly #options: Resolved<ConnectOptions>;
  readonly #link: RedisLink;
  readonly #outcomes: Outcomes;
  readonly #waits = new Set<Wait>();
  readonly #signals = new AbortListeners<Wait>((waits, signal) => this.cancel(waits, abortError(signal)));
  /** Redis commands that should finish before the link closes. */
  readonly #pendingCommands = new Set<Promise<unknown>>();
  readonly #awaitingEmpty = new Waiters();
  #closed: Promise<void> | undefined;

  constructor(options: Resolved<ConnectOptions>) {
    this.#options = options;
    this.#link = new RedisLink(options, (error) => {
      for (const wait of this.#waits) if (this.#end(wait)) wait.reject(error);
    });
    this.#outcomes = new Outcomes(this.#link);
  }

  async ready(): Promise<void> {
    this.checkOpen({});
    await this.#link.connected();
  }

  checkOpen({ signal }: RemoteJobOptions): void {
    if (this.#closed)
      throw new WarmforkError('ERR_POOL_CLOSED', 'The client has been closed, and takes no more calls.');
    if (signal?.aborted) throw abortError(signal);
  }

  encode(
    args: unknown[],
    { timeoutMs, retries, onEvent }: RemoteJobOptions,
    wantsEvents = onEvent !== undefined,
  ): object {
    return storeJob({ args, timeoutMs, retries, wantsEvents }, this.#options.maxMessageBytes);
  }

  call(data: object, settings: RemoteJobOptions, resolve: Settle, reject: Settle): Wait {
    const wait = this.#begin(randomUUID(), data, settings, resolve, reject);
    this.#addJobOf(wait, data);
    return wait;
  }

  async submit(args: unknown[], settings: RemoteJobOptions): Promise<string> {
    this.checkOpen(settings);
    const [id, data] = [randomUUID(), this.encode(args, settings, true)];
    const add = (): Promise<unknown> => {
      if (settings.signal?.aborted) throw abortError(settings.signal);
      return this.#add(id, data, settings);
    };
    await this.#track(this.#link.connected().then(add));
    return id;
  }

  collect(id: string, settings: RemoteJobOptions, resolve: Settle, reject: Settle): void {
    const wait = this.#begin(id, undefined, settings, resolve, reject);
    this.#outcomes
      .listen()
      .then(() => this.#outcomes.pollJob(id))
      .catch((error: unknown) => this.#end(wait) && reject(error));
  }

  /** Removes the job if it is waiting. If it is running, sets a key that tells its host to abort it. */
  async abort(id: string): Promise<void> {
    const link = this.#link;
    await link.connected();
    const wasRemoved = (await link.guard(link.queue.remove(id))) === 1;
    if (!wasRemoved) await link.guard(link.client.call('SET', link.abortKey(id), 1, 'EX', ABORT_KEPT_SECONDS));
  }

  cancel(waits: Wait[], error: Error): void {
    for (const wait of waits) {
      if (!this.#end(wait)) continue;
      wait.reject(error);
      if (wait.data) this.#inBackground(wait.adding.then(() => (wait.isStored ? this.abort(wait.id) : undefined)));
    }
  }

  close(timeoutMs = Infinity): Promise<void> {
    const closed = (this.#closed ??= this.#finish());
    const error = new WarmforkError('ERR_POOL_CLOSED', 'The client was closed before this job had finished.');
    const giveUp = (): void => {
      this.cancel([...this.#waits], error);
      const cancelDisconnect = systemClock.after(ABORTS_WAIT_MS, () => void this.#link.close());
      void closed.then(cancelDisconnect);
    };
    const cancelDeadline = systemClock.after(timeoutMs, giveUp);
    void closed.then(cancelDeadline);
    return closed;
  }

  async #finish(): Promise<void> {
    if (this.#waits.size > 0) await this.#awaitingEmpty.wait();
    await Promise.allSettled(this.#pendingCommands);
    await this.#outcomes.close();
    await this.#link.close();
  }

  #begin(id: string, data: object | undefined, settings: RemoteJobOptions, resolve: Settle, reject: Settle): Wait {
    this.checkOpen(settings);
    const onEvent = settings.onEvent && AsyncResource.bind(settings.onEvent);
    const wait: Wait = {
      id,
      data,
      settings,
      reject,
      isStored: !data,
      generationWhenAdded: 0,
      adding: Promise.resolve(),
      onEvent: onEvent && ((stored) => this.#passEvent(stored, onEvent)),
      ended: (outcome) => this.#ended(wait, outcome, resolve),
      vanished: (how) => this.#vanished(wait, how),
    };
    this.#waits.add(wait);
    this.#outcomes.subscribe(wait);
    if (settings.signal) this.#signals.add(settings.signal, wait);
    return wait;
  }

  /** Returns false if the wait had already ended. */
  #end(wait: Wait): boolean {
    if (!this.#waits.delete(wait)) return false;
    this.#outcomes.unsubscribe(wait);
    if (wait.settings.signal) this.#signals.delete(wait.settings.signal, wait);
    if (this.#waits.size === 0) this.#awaitingEmpty.resolve();
    return true;
  }

  #add(id: string, data: object, { priority = 0 }: RemoteJobOptions): Promise<unknown> {
    return this.#link.guard(this.#link.queue.add(JOB_NAME, data, { jobId: id, priority: DEFAULT_PRIORITY - priority }));
  }

  #addJobOf(wait: Wait, data: object): void {
    const add = async (): Promise<void> => {
      await this.#outcomes.listen();
      await this.#link.connected();
      if (!this.#waits.has(wait)) return;
      wait.generationWhenAdded = this.#link.generation;
      await this.#add(wait.id, data, wait.settings);
      wait.isStored = true;
    };
    wait.isStored = false;
    wait.adding = add().catch((error: unknown) => this.#end(wait) && wait.reject(error));
  }

  #passEvent(stored: unknown, onEvent: (...values: unknown[]) => void): void {
    try {
      const values = restoreEvent(stored);
      queueMicrotask(() => onEvent(...values));
    } catch (error) {
      this.#link.report(error as Error);
    }
  }

  #ended(wait: Wait, outcome: Outcome, resolve: Settle): void {
    if (!this.#end(wait)) return;
    try {
      if ('failedReason' in outcome) throw restoreError(outcome.failedReason);
      resolve(restoreResult(outcome.returned));
    } catch (error) {
      return wait.reject(error);
    }
    // Remove a call's finished job: nobody else knows its id, and keeping a day's results could fill Redis.
    if (wait.data)
      this.#track(wait.adding.then(() => this.#link.guard(this.#link.queue.remove(wait.id)))).catch(() => {});
  }

  #vanished(wait: Wait, how: 'removed' | 'missing'): void {
    if (!this.#waits.has(wait) || (how === 'missing' && !wait.isStored)) return;
    // If Redis has restarted since the job was added, it may have lost the write, so add the job again.
    if (how === 'missing' && wait.data && wait.generationWhenAdded !== this.#link.generation)
      return this.#addJobOf(wait, wait.data);
    const what =
      how === 'removed' ? 'has been removed' : 'is not in Redis: it was removed, or finished more than `keepMs` ago';
    this.#end(wait);
    wait.reject(new WarmforkError('ERR_JOB_LOST', `The job ${wait.id} of the queue "${this.#options.queue}" ${what}.`));
  }

  #track<Result>(work: Promise<Result>): Promise<Result> {
    this.#pendingCommands.add(work);
    return work.finally(() => this.#pendingCommands.delete(work));
  }

  #inBackground(work: Promise<unknown>): void {
    this.#track(work).catch((error: unknown) => this.#link.report(error as Error));
  }
}
