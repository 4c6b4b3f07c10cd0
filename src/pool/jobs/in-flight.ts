// The calls that one worker has been sent, and their deadlines. No I/O: it is told what the worker said.
import type { CancelTimer, Clock } from '../../../worker-runtime/shared/clock.js';
import { protocolError } from '../../../worker-runtime/shared/frames/frames.js';
import type { CancelReason } from '../../../worker-runtime/shared/protocol/bodies.js';
import { LinkedList, type Linked } from '../../support/linked-list.js';
import { TransferAwareTimer } from './transfer-aware-timer.js';

export interface Timed {
  readonly settings: { timeoutMs: number; graceMs: number };
}

export interface Call<Job> extends Linked {
  readonly id: number;
  /** Unset once the job has been given up, or taken back. */
  job: Job | undefined;
  /** `due`: it is the next to start. Once no job is running its time counts, even if the worker never says that it has started. */
  state: 'waiting' | 'due' | 'running';
  beganAt: number;
  endedAt: number;
  /** The worker has been asked to skip it, if it can. */
  isRecalled: boolean;
  /** How many of its calls of exposed functions have not been answered. */
  pendingParentCalls: number;
  /** Set once the job has been given up: how long it may take to stop. */
  graceMs: number | undefined;
  /** Set if it was given up before it had started, and so only has to be skipped: how long that may take. */
  skipMs: number | undefined;
  cancelTimer: CancelTimer | undefined;
  /** Called when the worker has let go of it. */
  onLeft: (() => void) | undefined;
}

export interface DeadlineListener<Job> {
  timedOut(job: Job): void;
  /** A call that was given up is in the way; or none is any more. */
  stalled(isStalled: boolean): void;
  /** Ask the worker for a sign of life about this call. */
  probe(call: Call<Job>): void;
  /** Only killing the worker will do. */
  stuck(): void;
}

/** A worker that has other jobs running is spared, unless its event loop stands still for this long. */
const MIN_SILENCE_MS = 2000;

const patienceWith = ({ settings }: Timed): number => Math.max(settings.graceMs, MIN_SILENCE_MS);

export class InFlight<Job extends Timed> {
  /** It is told of the channel's traffic, and runs the deadlines. */
  readonly transfers: TransferAwareTimer;
  readonly #isAsync: boolean;
  readonly #clock: Clock;
  readonly #listener: DeadlineListener<Job>;
  /** In the order sent, which is the order in which the worker starts them. */
  #calls = new LinkedList<Call<Job>>();
  /** With `async` only. Without it, the running call is the first. */
  readonly #runningById = new Map<number, Call<Job>>();
  #lastId = 0;
  #nextToStart: Call<Job> | undefined;
  #runningCount = 0;
  /** Given up, and due or running. */
  readonly #blockers = new Set<Call<Job>>();
  /** The blockers whose grace has run out. */
  readonly #overdue = new Set<Call<Job>>();
  #cancelSilence: CancelTimer | undefined;
  #hasHeard = false;

  constructor(isAsync: boolean, clock: Clock, listener: DeadlineListener<Job>) {
    this.#isAsync = isAsync;
    this.#clock = clock;
    this.transfers = new TransferAwareTimer(clock);
    this.#listener = listener;
  }

  get size(): number {
    return this.#calls.length;
  }

  get calls(): Call<Job>[] {
    return this.#calls.toArray();
  }

  get first(): Call<Job> | undefined {
    return this.#calls.first;
  }

  get isBlocked(): boolean {
    return this.#blockers.size > 0;
  }

  add(job: Job): Call<Job> {
    const call: Call<Job> = {
      // 0 stands for no call.
      id: (this.#lastId = (this.#lastId + 1) >>> 0 || 1),
      job,
      state: 'waiting',
      beganAt: 0,
      endedAt: 0,
      isRecalled: false,
      pendingParentCalls: 0,
      graceMs: undefined,
      skipMs: undefined,
      cancelTimer: undefined,
      onLeft: undefined,
      previous: undefined,
      next: undefined,
    };
    this.#calls.push(call);
    this.#nextToStart ??= call;
    this.#promote();
    return call;
  }

  started(id: number): Call<Job> {
    const call = this.#takeTurn(id);
    call.state = 'running';
    this.#runningCount++;
    if (this.#isAsync) this.#runningById.set(id, call);
    this.#startTimer(call);
    this.#promote();
    return call;
  }

  skipped(id: number): Call<Job> {
    return this.#remove(this.#takeTurn(id));
  }

  running(id: number): Call<Job> | undefined {
    const call = this.#isAsync ? this.#runningById.get(id) : this.#calls.first;
    return call?.state === 'running' && call.id === id ? call : undefined;
  }

  finished(id: number): Call<Job> {
    const call = this.running(id);
    if (!call) throw protocolError(`the outcome of call ${id}, which is not running`);
    this.#runningCount--;
    if (this.#isAsync) this.#runningById.delete(id);
    return this.#remove(call);
  }

  heard(): void {
    this.#hasHeard = true;
  }

  /** The job has been rejected. The call keeps its room until the worker lets go of it. */
  giveUp(call: Call<Job>, why: CancelReason = 'timeout'): void {
    const job = call.job!;
    call.graceMs = job.settings.graceMs;
    // After a timeout, a worker that has not started the job has shown that it is frozen.
    call.skipMs = why === 'abort' ? patienceWith(job) : call.graceMs;
    call.job = undefined;
    if (call.state !== 'waiting') this.#startTimer(call);
  }

  /** The worker is sure to skip the call, so its job can go elsewhere. A worker that never gets to it is stuck. */
  takeBack(call: Call<Job>): Job {
    const job = call.job!;
    call.graceMs = call.skipMs = patienceWith(job);
    call.job = undefined;
    return job;
  }

  /** The worker is gone. Returns what it still had. */
  close(): Call<Job>[] {
    const { calls } = this;
    for (const call of calls) {
      call.cancelTimer?.();
      call.onLeft?.();
    }
    this.#cancelSilence?.();
    this.#calls = new LinkedList();
    return calls;
  }

  #takeTurn(id: number): Call<Job> {
    const call = this.#nextToStart;
    if (call?.state !== 'due' || call.id !== id) throw protocolError(`news of call ${id} out of turn`);
    this.#nextToStart = call.next;
    return call;
  }

  #remove(call: Call<Job>): Call<Job> {
    call.cancelTimer?.();
    call.onLeft?.();
    this.#calls.remove(call);
    this.#promote((call.endedAt = this.#clock.now()));
    if (this.#blockers.size === 0) return call;
    this.#overdue.delete(call);
    if (this.#blockers.delete(call) && this.#blockers.size === 0) this.#listener.stalled(false);
    this.#hasHeard = true;
    this.#judge();
    return call;
  }

  /** `time` spares a reading of the clock, which is a noticeable part of a tiny job. */
  #promote(time?: number): void {
    const call = this.#nextToStart;
    if (!call || (this.#runningCount > 0 && !this.#isAsync)) return;
    if (call.state === 'waiting') {
      call.state = 'due';
      call.beganAt = time ?? this.#clock.now();
    }
    if (!call.cancelTimer) this.#startTimer(call);
  }

  /** That of its timeout, or of its grace if it has been given up. */
  #startTimer(call: Call<Job>): void {
    const { job, state } = call;
    if (job?.settings.timeoutMs === Infinity) return;
    call.cancelTimer?.();
    // With `async`, a running job's synchronous work may be what keeps this call from starting or from being skipped.
    // That is the running job's time, and only its own deadlines may end it.
    const isHeldUp = state === 'due' && this.#runningCount > 0;
    const ms = job ? job.settings.timeoutMs : state === 'due' ? call.skipMs! : call.graceMs!;
    call.cancelTimer = isHeldUp ? undefined : this.transfers.after(ms, state === 'due', () => this.#expire(call));
    this.#overdue.delete(call);
    if (job || this.#blockers.has(call)) return;
    if (this.#blockers.add(call).size === 1) this.#listener.stalled(true);
  }

  #expire(call: Call<Job>): void {
    if (call.job) return this.#listener.timedOut(call.job);
    this.#overdue.add(call);
    this.#judge();
  }

  #judge(): void {
    const [overdue] = this.#overdue;
    if (!overdue) {
      this.#cancelSilence?.();
      this.#cancelSilence = undefined;
      return;
    }
    const hasOthersRunning = this.calls.some((call) => call.state === 'running' && !this.#overdue.has(call));
    if (!hasOthersRunning) return this.#listener.stuck();
    if (this.#cancelSilence) return;
    // If the overdue job never yields, the others will never end.
    this.#hasHeard = false;
    this.#listener.probe(overdue);
    this.#cancelSilence = this.#clock.after(Math.max(overdue.graceMs!, MIN_SILENCE_MS), () => {
      this.#cancelSilence = undefined;
      if (this.#hasHeard) this.#judge();
      else this.#listener.stuck();
    });
  }
}
