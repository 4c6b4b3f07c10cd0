import { AsyncLocalStorage } from 'node:async_hooks';
import type { Channel } from '../shared/channel/channel.js';
import type { EventLoop } from './event-loop.js';
import type { Targets } from '../loader/exports.js';
import { WarmforkError } from '../shared/errors.js';
import { NO_PAYLOAD } from '../shared/frames/frames.js';
import {
  Message,
  Origin,
  type Cancel,
  type MessageType,
  type Preface,
  type Serve,
} from '../shared/protocol/messages.js';
import { JobTimer } from './job-timer.js';
import { keep, type Payload } from '../shared/frames/payloads.js';
import type { Serializer } from '../shared/protocol/serializers.js';
import { decodeValue, encodeThrown } from '../shared/values/codec.js';
import { ValueStream } from './value-stream.js';

type Outlet = Pick<Channel, 'send' | 'poll'>;

export interface JobObserver {
  jobStarts(): void;
  /** Before its outcome is sent. */
  jobEnded(): void;
}

interface Job {
  readonly id: number;
  /** It can be cancelled, and the parent wants to know what it does. */
  isTracked: boolean;
  readonly preface: Preface | undefined;
  stream: ValueStream | undefined;
  beganAt: number;
  hasEnded: boolean;
  payload: Payload | undefined;
  controller: AbortController | undefined;
  next: Job | undefined;
}

/** How long jobs may follow each other before the worker's own timers and sockets get a turn. */
const TURN_MS = 1;

/** From Node 24, AsyncLocalStorage needs no hook on every promise. */
const IS_CONTEXT_CHEAP = Number.parseInt(process.versions.node) >= 24;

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
  readonly #targets: Targets;
  readonly #settings: Serve;
  readonly #serializer: Serializer;
  readonly #channel: Outlet;
  readonly #observer: JobObserver;
  readonly #loop: EventLoop;
  /** It lets the ticks and microtasks that the last job left behind run first. */
  readonly #runNextSoon: () => void;
  #first: Job | undefined;
  #last: Job | undefined;
  #lastTaken: Pick<Job, 'id' | 'isTracked'> = { id: 0, isTracked: false };
  readonly #toSkip = new Set<number>();
  /** Every job up to this one is to be skipped. One order covers them all, so that none can start ahead of another. */
  #lastRecalledId: number | undefined;
  readonly #runningTracked = new Map<number, Job>();
  /** Without `async`: the one running job. */
  #current: Job | undefined;
  /** Where it would slow every promise down, it is used only for tracked jobs with `async`, which cannot do without. */
  readonly #storage = new AsyncLocalStorage<Job>();
  readonly #pace: JobTimer | undefined;
  #nextPreface: Preface | undefined;
  #isNextDue = false;
  #turnEndsAt = 0;

  constructor(
    targets: Targets,
    settings: Serve,
    serializer: Serializer,
    channel: Outlet,
    observer: JobObserver,
    loop: EventLoop,
  ) {
    this.#loop = loop;
    this.#runNextSoon = loop.afterMicrotasks(() => this.#runNext());
    this.#targets = targets;
    this.#settings = settings;
    this.#serializer = serializer;
    this.#channel = channel;
    this.#observer = observer;
    this.#pace = settings.isLoadAuto ? new JobTimer() : undefined;
  }

  /** Returns false for a frame that is not about a job. */
  receive(type: number, id: number, payload: Payload): boolean {
    if (type === Message.job || type === Message.trackedJob) this.#accept(id, type !== Message.job, keep(payload));
    else if (type === Message.preface) this.#nextPreface = decodeValue(payload) as Preface;
    else if (type === Message.cancel) this.#cancel(id, decodeValue(payload) as Cancel);
    else if (type === Message.credit) this.#runningTracked.get(id)?.stream?.grantCredit();
    else return false;
    return true;
  }

  /** 0 outside a job. */
  get currentId(): number {
    return (this.#current ?? this.#storage.getStore())?.id ?? 0;
  }

  /** Which job set up the callback or promise that is running. */
  get origin(): Origin {
    const job = this.#storage.getStore();
    return job ? (job.hasEnded ? Origin.endedJob : Origin.runningJob) : Origin.unknown;
  }

  currentSignal(): AbortSignal | undefined {
    const job = this.#current ?? this.#storage.getStore();
    return job && (job.controller ??= new AbortController()).signal;
  }

  #accept(id: number, isTracked: boolean, payload: Payload): void {
    const preface = this.#nextPreface;
    this.#nextPreface = undefined;
    const job: Job = {
      id,
      isTracked,
      preface,
      stream: undefined,
      beganAt: 0,
      hasEnded: false,
      payload,
      controller: undefined,
      next: undefined,
    };
    if (this.#last) this.#last.next = job;
    else this.#first = job;
    this.#last = job;
    if (this.#isNextDue || this.#current) return;
    this.#isNextDue = true;
    this.#loop.nextTick(this.#beginTurn);
  }

  #cancel(id: number, request: Cancel): void {
    const isWaiting = ((id - this.#lastTaken.id) | 0) > 0; // Ids wrap around.
    if (request.why === 'recall') {
      if (isWaiting) this.#lastRecalledId = id;
      return;
    }
    if (isWaiting) this.#toSkip.add(id);
    const running = this.#runningTracked.get(id);
    if (!running) return;
    this.#channel.send(Message.cancelSeen, id);
    this.#loop.nextTick(() => (running.controller ??= new AbortController()).abort(reasonFor(request)));
    running.stream?.cancel();
  }

  readonly #beginTurn = (): void => {
    this.#turnEndsAt = this.#loop.now() + TURN_MS;
    this.#runNext();
  };

  #scheduleNext(): void {
    this.#isNextDue = this.#first !== undefined && this.#current === undefined;
    if (!this.#isNextDue) return;
    if (this.#loop.now() < this.#turnEndsAt) this.#runNextSoon();
    else this.#loop.setImmediate(this.#beginTurn);
  }

  #runNext(): void {
    const job = this.#first!;
    // The parent relies on this look: what it cancelled before our last outcome was out, must not start.
    if (this.#settings.isLoadAuto || job.isTracked || this.#lastTaken.isTracked) this.#channel.poll();
    this.#first = job.next;
    if (!this.#first) this.#last = undefined;
    job.next = undefined;
    this.#lastTaken = job;

    const payload = job.payload!;
    job.payload = undefined;
    if ((this.#toSkip.size > 0 && this.#toSkip.delete(job.id)) || this.#lastRecalledId !== undefined) this.#skip(job);
    else this.#run(job, payload);
    this.#scheduleNext();
  }

  #skip(job: Job): void {
    if (job.id === this.#lastRecalledId) this.#lastRecalledId = undefined;
    // The parent may treat it as a cancelled job that is in the way, and recall those behind it.
    job.isTracked = true;
    this.#channel.send(Message.skipped, job.id);
  }

  #run(job: Job, payload: Payload): void {
    const isAsync = this.#settings.async;
    // Otherwise the parent needs to know only if this process dies.
    this.#channel.send(Message.started, job.id, NO_PAYLOAD, isAsync || job.isTracked ? 'now' : 'quiet');
    this.#observer.jobStarts();
    if (this.#pace) job.beganAt = this.#loop.now();
    if (!isAsync) this.#current = job;
    if (job.isTracked) this.#runningTracked.set(job.id, job);
    try {
      const args = this.#serializer.decodeList(payload);
      const result =
        IS_CONTEXT_CHEAP || (isAsync && job.isTracked)
          ? this.#storage.run(job, () => this.#call(job, args))
          : this.#call(job, args);
      if (isThenable(result)) void this.#await(job, result);
      else this.#return(job, result);
    } catch (error) {
      this.#throw(job, error);
    }
  }

  #call(job: Job, args: unknown[]): unknown {
    const result = this.#targets(job.preface?.name)(...args);
    if (!job.preface?.isStream) return result;
    return (job.stream = new ValueStream()).drain(result, (value) => {
      this.#channel.send(Message.yielded, job.id, this.#serializer.encodeResult(value, this.#settings.maxMessageBytes));
      // A synchronous generator leaves the event loop no turn in which to hear that its reader has gone.
      this.#channel.poll();
    });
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
    job.hasEnded = true;
    this.#observer.jobEnded();
    const pace = this.#pace?.record(this.#loop.now() - job.beganAt, this.#first === undefined);
    if (pace !== undefined) this.#channel.send(Message.pace, pace, NO_PAYLOAD, 'quiet');
    this.#channel.send(outcome, job.id, payload);
    this.#current = undefined;
    if (job.isTracked) this.#runningTracked.delete(job.id);
  }
}
