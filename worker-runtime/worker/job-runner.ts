import { AsyncLocalStorage } from 'node:async_hooks';
import Denque from 'denque';
import type { Targets } from '../loader/exports.js';
import type { Channel } from '../shared/channel/channel.js';
import { WarmforkError } from '../shared/errors.js';
import { NO_CALL, NO_PAYLOAD } from '../shared/frames/frames.js';
import type { Payload } from '../shared/frames/payloads.js';
import type { CancelReason, ErrorOrigin, JobDetails, Serve } from '../shared/protocol/bodies.js';
import { Message, type MessageKind } from '../shared/protocol/messages.js';
import type { Serializer } from '../shared/protocol/serializers.js';
import { decodeValue, encodeThrown } from '../shared/values/codec.js';
import { processorArguments } from './bullmq-job.js';
import type { EventLoop } from './event-loop.js';
import type { JobMeter } from './job-meter.js';
import { JobTimer } from './job-timer.js';
import { ValueStream } from './value-stream.js';

export interface JobObserver {
  jobStarts(): void;
  /** Called before the job's outcome is sent. */
  jobEnded(): void;
  ask(name: string, args: unknown[], callId: number): Promise<unknown>;
}

interface Job {
  readonly id: number;
  /** True if the job can be cancelled, and the parent must learn at once that it has started. */
  isTracked: boolean;
  /** True if the parent wants to know what the job has cost. */
  readonly isMeasured: boolean;
  readonly details: JobDetails | undefined;
  stream: ValueStream | undefined;
  beganAt: number;
  hasEnded: boolean;
  /** The encoded arguments. Emptied when the job leaves the queue, so that a long job does not keep them in memory. */
  payload: Payload;
  controller: AbortController | undefined;
}

/** How long jobs may follow each other before the worker's own timers and sockets get a turn. */
const TURN_MS = 1;

/** From Node 24, AsyncLocalStorage needs no hook on every promise. */
const IS_CONTEXT_CHEAP = Number.parseInt(process.versions.node) >= 24;

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

const isMetered = ({ isMeasured, details }: Job): boolean => isMeasured || details?.cpuMs !== undefined;

function reasonFor(why: CancelReason): WarmforkError {
  return why === 'timeout'
    ? new WarmforkError('ERR_JOB_TIMEOUT', 'The job ran past its `timeoutMs`.')
    : new WarmforkError('ABORT_ERR', 'The job was aborted.');
}

/**
 * Runs jobs in order of arrival. For each job the parent gets either `skipped`, or `started` and then one outcome.
 * `started` is written before the job's code runs, so after a crash the parent knows which jobs never ran.
 */
export class JobRunner {
  readonly #targets: Targets;
  readonly #settings: Serve;
  readonly #serializer: Serializer;
  readonly #channel: Channel;
  readonly #observer: JobObserver;
  readonly #meter: JobMeter;
  readonly #loop: EventLoop;
  /** Runs the next job after the ticks and microtasks that the previous job has queued. */
  readonly #runNextSoon: () => void;
  readonly #waiting = new Denque<Job>();
  #lastTaken: Pick<Job, 'id' | 'isTracked'> = { id: 0, isTracked: false };
  readonly #toSkip = new Set<number>();
  /** Every waiting job up to this id is skipped. One `recall` covers them all, so that none can start out of order. */
  #lastRecalledId: number | undefined;
  readonly #runningTracked = new Map<number, Job>();
  /** Without `async`: the one running job. */
  #current: Job | undefined;
  /**
   * Finds the job that a callback belongs to. Before Node 24, AsyncLocalStorage slows every promise, so on those
   * versions it is used only for tracked `async` jobs, which need it.
   */
  readonly #storage = new AsyncLocalStorage<Job>();
  readonly #timer: JobTimer | undefined;
  #nextDetails: JobDetails | undefined;
  #isNextDue = false;
  #turnEndsAt = 0;

  constructor(
    targets: Targets,
    settings: Serve,
    serializer: Serializer,
    channel: Channel,
    observer: JobObserver,
    meter: JobMeter,
    loop: EventLoop,
  ) {
    this.#loop = loop;
    this.#runNextSoon = loop.afterMicrotasks(() => this.#runNext());
    this.#targets = targets;
    this.#settings = settings;
    this.#serializer = serializer;
    this.#channel = channel;
    this.#observer = observer;
    this.#meter = meter;
    this.#timer = settings.isLoadAuto ? new JobTimer() : undefined;
    channel
      .on(Message.jobDetails, (details) => (this.#nextDetails = decodeValue(details)))
      .on(Message.job, (args, id) => this.#accept(id, false, args))
      .on(Message.trackedJob, (args, id) => this.#accept(id, true, args))
      .on(Message.measuredJob, (args, id) => this.#accept(id, true, args, true))
      .on(Message.cancel, (why, id) => this.#cancel(id, why))
      .on(Message.recall, (_, id) => this.#isWaiting(id) && (this.#lastRecalledId = id))
      .on(Message.credit, (_, id) => this.#runningTracked.get(id)?.stream?.grantCredit());
  }

  get currentId(): number | undefined {
    return (this.#current ?? this.#storage.getStore())?.id;
  }

  /** Which job set up the callback or promise that is running. */
  get origin(): ErrorOrigin {
    const job = this.#storage.getStore();
    return job ? (job.hasEnded ? 'endedJob' : 'runningJob') : 'unknown';
  }

  currentSignal(): AbortSignal | undefined {
    const job = this.#current ?? this.#storage.getStore();
    return job && (job.controller ??= new AbortController()).signal;
  }

  #accept(id: number, isTracked: boolean, payload: Payload, isMeasured = false): void {
    const details = this.#nextDetails;
    this.#nextDetails = undefined;
    this.#waiting.push({
      id,
      isTracked,
      isMeasured,
      details,
      payload,
      beganAt: 0,
      hasEnded: false,
      stream: undefined,
      controller: undefined,
    });
    if (this.#isNextDue || this.#current) return;
    this.#isNextDue = true;
    this.#loop.nextTick(this.#beginTurn);
  }

  #isWaiting(id: number): boolean {
    return ((id - this.#lastTaken.id) | 0) > 0; // Ids wrap around at 2^32.
  }

  #cancel(id: number, why: CancelReason): void {
    if (this.#isWaiting(id)) this.#toSkip.add(id);
    const running = this.#runningTracked.get(id);
    if (!running) return;
    this.#channel.sendFor(id, Message.cancelSeen, undefined);
    this.#loop.nextTick(() => (running.controller ??= new AbortController()).abort(reasonFor(why)));
    running.stream?.cancel();
  }

  readonly #beginTurn = (): void => {
    this.#turnEndsAt = this.#loop.now() + TURN_MS;
    this.#runNext();
  };

  #scheduleNext(): void {
    this.#isNextDue = !this.#waiting.isEmpty() && this.#current === undefined;
    if (!this.#isNextDue) return;
    if (this.#loop.now() < this.#turnEndsAt) this.#runNextSoon();
    else this.#loop.setImmediate(this.#beginTurn);
  }

  #runNext(): void {
    // oxlint-disable-next-line typescript/no-non-null-assertion -- Runs for each job, only when one waits.
    const job = this.#waiting.shift()!;
    // Read the channel first. The parent relies on this: a job whose cancellation arrived before the previous job's
    // outcome was sent must not start.
    if (this.#settings.isLoadAuto || job.isTracked || this.#lastTaken.isTracked) this.#channel.poll();
    this.#lastTaken = job;

    const { payload } = job;
    job.payload = NO_PAYLOAD;
    if ((this.#toSkip.size > 0 && this.#toSkip.delete(job.id)) || this.#lastRecalledId !== undefined) this.#skip(job);
    else this.#run(job, payload);
    this.#scheduleNext();
  }

  #skip(job: Job): void {
    if (job.id === this.#lastRecalledId) this.#lastRecalledId = undefined;
    // The parent may answer by recalling the jobs behind this one, so make `#runNext` read the channel for the next.
    job.isTracked = true;
    this.#channel.sendFor(job.id, Message.skipped, undefined);
  }

  #run(job: Job, payload: Payload): void {
    const isAsync = this.#settings.async;
    // `quiet` saves a wake-up: for a plain job, the parent needs `started` only if this process dies.
    this.#channel.sendFor(job.id, Message.started, undefined, isAsync || job.isTracked ? 'now' : 'quiet');
    this.#observer.jobStarts();
    if (this.#timer) job.beganAt = this.#loop.now();
    if (!isAsync) this.#current = job;
    if (job.isTracked) this.#runningTracked.set(job.id, job);
    try {
      if (isMetered(job)) this.#meter.start(job.id, job.details?.cpuMs);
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
    if (job.details?.callAs) args = this.#processorArguments(job, args);
    const result = this.#targets(job.details?.name)(...args);
    if (!job.details?.isStream) return result;
    return (job.stream = new ValueStream()).drain(result, (value) => {
      const payload = this.#serializer.encodeResult(value, this.#settings.maxMessageBytes);
      this.#channel.sendFor(job.id, Message.yielded, payload);
      // A synchronous generator never lets the event loop turn, so poll to notice a cancellation.
      this.#channel.poll();
    });
  }

  #processorArguments(job: Job, sent: unknown[]): unknown[] {
    // As in BullMQ's sandbox, a method does nothing once its job has ended.
    const ask = (name: string, args: unknown[]): Promise<unknown> =>
      job.hasEnded ? Promise.resolve() : this.#observer.ask(name, args, job.id);
    return processorArguments(sent, (job.controller ??= new AbortController()).signal, ask);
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

  #end(job: Job, outcome: MessageKind<Payload>, payload: Payload): void {
    job.hasEnded = true;
    const cost = isMetered(job) && this.#meter.end(job.id, job.isMeasured);
    if (cost) this.#channel.sendFor(job.id, Message.jobCost, cost, 'quiet');
    this.#observer.jobEnded();
    const times = this.#timer?.record(this.#loop.now() - job.beganAt, this.#waiting.isEmpty());
    if (times) this.#channel.sendFor(NO_CALL, Message.jobTimes, times, 'quiet');
    this.#channel.sendFor(job.id, outcome, payload);
    this.#current = undefined;
    if (job.isTracked) this.#runningTracked.delete(job.id);
  }
}
