import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate } from 'node:timers';
import type { Channel } from './channel/channel.js';
import { afterMicrotasks, nextTick, now } from './clock.js';
import type { UserFunction } from './load-module.js';
import { WarmforkError } from './protocol/errors.js';
import { NO_PAYLOAD } from './protocol/frames.js';
import { Message, type Cancel, type MessageType, type Serve } from './protocol/messages.js';
import { PaceMeter } from './protocol/pace.js';
import { keep, type Payload } from './protocol/payloads.js';
import type { Serializer } from './protocol/serializers.js';
import { decodeValue, encodeThrown } from './protocol/values/codec.js';

type Outlet = Pick<Channel, 'send' | 'poll'>;

export interface JobObserver {
  jobStarts(): void;
  jobEnded(): void;
}

interface Job {
  readonly id: number;
  isCancellable: boolean;
  beganAt: number;
  payload: Payload | undefined;
  controller: AbortController | undefined;
  next: Job | undefined;
}

/** How long jobs may follow each other before the worker's own timers and sockets get a turn. */
const TURN_MS = 1;

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

function reasonFor({ why }: Cancel): WarmforkError {
  return why === 'timeout'
    ? new WarmforkError('ERR_JOB_TIMEOUT', 'The job ran past its `timeoutMs`.')
    : new WarmforkError('ABORT_ERR', 'The job was aborted.');
}

/**
 * Runs jobs in the order in which they came. Each gets `skipped`, or `started` and then one outcome. `started` is out
 * before any of the job's work begins, so after a crash the parent knows which jobs never ran.
 */
export class JobRunner {
  readonly #target: UserFunction;
  readonly #settings: Serve;
  readonly #serializer: Serializer;
  readonly #channel: Outlet;
  readonly #observer: JobObserver;
  #first: Job | undefined;
  #last: Job | undefined;
  #lastTaken: Pick<Job, 'id' | 'isCancellable'> = { id: 0, isCancellable: false };
  readonly #toSkip = new Set<number>();
  readonly #runningCancellable = new Map<number, Job>();
  /** Without `async`: the one running job. */
  #current: Job | undefined;
  /** With `async`: used only for jobs that can be cancelled, since it slows every promise down. */
  readonly #storage = new AsyncLocalStorage<Job>();
  readonly #pace: PaceMeter | undefined;
  #isNextDue = false;
  #turnEndsAt = 0;

  constructor(target: UserFunction, settings: Serve, serializer: Serializer, channel: Outlet, observer: JobObserver) {
    this.#target = target;
    this.#settings = settings;
    this.#serializer = serializer;
    this.#channel = channel;
    this.#observer = observer;
    this.#pace = settings.isLoadAuto ? new PaceMeter() : undefined;
  }

  /** Returns false for a frame that is not about a job. */
  receive(type: number, id: number, payload: Payload): boolean {
    if (type === Message.cancel) this.#cancel(id, decodeValue(payload) as Cancel);
    else if (type === Message.job || type === Message.cancellableJob)
      this.#accept(id, type !== Message.job, keep(payload));
    else return false;
    return true;
  }

  currentSignal(): AbortSignal | undefined {
    const job = this.#current ?? this.#storage.getStore();
    return job && (job.controller ??= new AbortController()).signal;
  }

  #accept(id: number, isCancellable: boolean, payload: Payload): void {
    const job: Job = { id, isCancellable, beganAt: 0, payload, controller: undefined, next: undefined };
    if (this.#last) this.#last.next = job;
    else this.#first = job;
    this.#last = job;
    if (this.#isNextDue || this.#current) return;
    this.#isNextDue = true;
    nextTick(this.#beginTurn);
  }

  #cancel(id: number, request: Cancel): void {
    const isWaiting = ((id - this.#lastTaken.id) | 0) > 0; // Ids wrap around.
    if (isWaiting) this.#toSkip.add(id);
    const running = this.#runningCancellable.get(id);
    if (!running || request.why === 'recall') return;
    this.#channel.send(Message.cancelSeen, id);
    nextTick(() => (running.controller ??= new AbortController()).abort(reasonFor(request)));
  }

  readonly #beginTurn = (): void => {
    this.#turnEndsAt = now() + TURN_MS;
    this.#runNext();
  };

  // What the last job left behind comes first.
  readonly #runNextSoon = afterMicrotasks(() => this.#runNext());

  #scheduleNext(): void {
    this.#isNextDue = this.#first !== undefined && this.#current === undefined;
    if (!this.#isNextDue) return;
    if (now() < this.#turnEndsAt) this.#runNextSoon();
    else setImmediate(this.#beginTurn);
  }

  #runNext(): void {
    const job = this.#first!;
    // The parent relies on this look: what it cancelled before our last outcome was out, must not start.
    if (this.#settings.isLoadAuto || job.isCancellable || this.#lastTaken.isCancellable) this.#channel.poll();
    this.#first = job.next;
    if (!this.#first) this.#last = undefined;
    job.next = undefined;
    this.#lastTaken = job;

    const payload = job.payload!;
    job.payload = undefined;
    if (this.#toSkip.size > 0 && this.#toSkip.delete(job.id)) this.#skip(job);
    else this.#run(job, payload);
    this.#scheduleNext();
  }

  #skip(job: Job): void {
    // The parent may treat it as a cancelled job that is in the way, and recall those behind it.
    job.isCancellable = true;
    this.#channel.send(Message.skipped, job.id);
  }

  #run(job: Job, payload: Payload): void {
    const isAsync = this.#settings.async;
    // Otherwise the parent needs to know only if this process dies.
    this.#channel.send(Message.started, job.id, NO_PAYLOAD, isAsync || job.isCancellable ? 'now' : 'quiet');
    this.#observer.jobStarts();
    if (this.#pace) job.beganAt = now();
    if (!isAsync) this.#current = job;
    if (job.isCancellable) this.#runningCancellable.set(job.id, job);
    try {
      const args = this.#serializer.decodeList(payload);
      const result =
        isAsync && job.isCancellable ? this.#storage.run(job, this.#target, ...args) : this.#target(...args);
      if (isThenable(result)) void this.#await(job, result);
      else this.#return(job, result);
    } catch (error) {
      this.#throw(job, error);
    }
  }

  async #await(job: Job, result: PromiseLike<unknown>): Promise<void> {
    try {
      this.#return(job, await result);
    } catch (error) {
      this.#throw(job, error);
    }
    if (!this.#isNextDue) this.#scheduleNext();
  }

  #return(job: Job, result: unknown): void {
    this.#end(job, Message.returned, this.#serializer.encodeResult(result, this.#settings.maxMessageBytes));
  }

  #throw(job: Job, error: unknown): void {
    this.#end(job, Message.threw, encodeThrown(error, this.#settings.maxMessageBytes));
  }

  #end(job: Job, outcome: MessageType, payload: Payload): void {
    const pace = this.#pace?.record(now() - job.beganAt, this.#first === undefined);
    if (pace !== undefined) this.#channel.send(Message.pace, pace, NO_PAYLOAD, 'quiet');
    this.#channel.send(outcome, job.id, payload);
    this.#current = undefined;
    this.#observer.jobEnded();
    if (job.isCancellable) this.#runningCancellable.delete(job.id);
  }
}
