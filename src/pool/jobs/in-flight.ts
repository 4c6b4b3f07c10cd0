// Tracks the calls that were sent to one worker, and their deadlines. No I/O: the owner reports the worker's messages.
import type { CancelTimer, Clock } from '../../../worker-runtime/shared/clock.js';
import { protocolError } from '../../../worker-runtime/shared/frames/frames.js';
import type { CancelReason } from '../../../worker-runtime/shared/protocol/bodies.js';
import { defined } from '../../support/errors.js';
import { LinkedList, type Linked } from '../../support/linked-list.js';
import { TransferAwareTimer } from './transfer-aware-timer.js';

export interface Timed {
  readonly settings: { timeoutMs: number; graceMs: number };
}

export interface Call<Job> extends Linked {
  readonly id: number;
  /** Undefined once the job has been given up (aborted or timed out) or taken back for another worker. */
  job: Job | undefined;
  /**
   * `due`: the call is next to start. If no other job is running, the call's timeout is already counting, so that the
   * call times out even if a frozen worker never starts it.
   */
  state: 'waiting' | 'due' | 'running';
  beganAt: number;
  endedAt: number;
  /** Whether the worker has been asked to skip the call if it has not started yet. */
  isRecalled: boolean;
  /** How many of the job's `parent.name()` calls have not been answered yet. */
  pendingParentCalls: number;
  /** Once the job has been given up: how long the worker has to stop the job if it is running. */
  graceMs: number;
  /** Once the job has been given up: how long the worker has to skip the call if it has not started. */
  skipMs: number;
  cancelTimer: CancelTimer | undefined;
  /** Called when the call has ended or was skipped, or its worker has exited. */
  onLeft: (() => void) | undefined;
}

export interface DeadlineListener<Job> {
  timedOut(job: Job): void;
  /**
   * Called with true when an aborted or timed-out call starts to occupy the worker, and with false once no such call is
   * left.
   */
  stalled(isStalled: boolean): void;
  /** Such a call has occupied the worker for longer than a job needs to notice its signal. */
  lingers?(): void;
  /** Must send the worker a message about this call, to test whether its event loop still responds. */
  probe(call: Call<Job>): void;
  /** The worker does not respond, and must be killed. */
  stuck(): void;
}

/** A worker with other running jobs is not killed until its event loop has been blocked for at least this long. */
const MIN_SILENCE_MS = 2000;

const LINGER_MS = 100;

const maxSilenceMs = ({ settings }: Timed): number => Math.max(settings.graceMs, MIN_SILENCE_MS);

export class InFlight<Job extends Timed> {
  /** Runs the deadline timers. The owner reports the channel's traffic to it. */
  readonly transfers: TransferAwareTimer;
  readonly #isAsync: boolean;
  readonly #clock: Clock;
  readonly #listener: DeadlineListener<Job>;
  /** In the order sent, which is the order in which the worker starts them. */
  #calls = new LinkedList<Call<Job>>();
  /** Used only with `async: true`. Otherwise the running call is always the first in `#calls`. */
  readonly #runningById = new Map<number, Call<Job>>();
  #lastId = 0;
  #nextToStart: Call<Job> | undefined;
  #runningCount = 0;
  /** Calls that have been given up but still occupy the worker, because they are due or running. */
  readonly #blockers = new Set<Call<Job>>();
  /** The blockers whose grace period has expired. */
  readonly #overdue = new Set<Call<Job>>();
  #cancelSilence: CancelTimer | undefined;
  #cancelLinger: CancelTimer | undefined;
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
      // Ids wrap around at 32 bits and skip 0, which means "no call" in a frame header.
      id: (this.#lastId = (this.#lastId + 1) >>> 0 || 1),
      job,
      state: 'waiting',
      beganAt: 0,
      endedAt: 0,
      isRecalled: false,
      pendingParentCalls: 0,
      graceMs: 0,
      skipMs: 0,
      cancelTimer: undefined,
      onLeft: undefined,
      previous: undefined,
      next: undefined,
    };
    this.#calls.push(call);
    this.#nextToStart ??= call;
    this.#markNextDue();
    return call;
  }

  started(id: number): Call<Job> {
    const call = this.#takeNextToStart(id);
    call.state = 'running';
    this.#runningCount++;
    if (this.#isAsync) this.#runningById.set(id, call);
    this.#startTimer(call);
    this.#markNextDue();
    return call;
  }

  skipped(id: number): Call<Job> {
    return this.#remove(this.#takeNextToStart(id));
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

  /** Call this after rejecting the job. The call still counts toward the worker's load until it ends or is skipped. */
  giveUp(call: Call<Job>, why: CancelReason = 'timeout'): void {
    const job = defined(call.job, 'a job is given up or taken back only once');
    call.graceMs = job.settings.graceMs;
    // If a job timed out without even starting, the worker is already known to be frozen, so it gets no extra time.
    call.skipMs = why === 'abort' ? maxSilenceMs(job) : call.graceMs;
    call.job = undefined;
    if (call.state !== 'waiting') this.#startTimer(call);
  }

  /**
   * Detaches the job from a call that the worker is certain to skip. If the worker does not report the skip in time, it
   * counts as stuck.
   */
  takeBack(call: Call<Job>): Job {
    const job = defined(call.job, 'a job is given up or taken back only once');
    call.graceMs = call.skipMs = maxSilenceMs(job);
    call.job = undefined;
    return job;
  }

  /** Call this when the worker has exited. Returns the calls that were still in flight. */
  close(): Call<Job>[] {
    const { calls } = this;
    for (const call of calls) {
      call.cancelTimer?.();
      call.onLeft?.();
    }
    this.#cancelSilence?.();
    this.#cancelLinger?.();
    this.#calls = new LinkedList();
    return calls;
  }

  #takeNextToStart(id: number): Call<Job> {
    const call = this.#nextToStart;
    if (call?.state !== 'due' || call.id !== id) throw protocolError(`news of call ${id} out of turn`);
    this.#nextToStart = call.next;
    return call;
  }

  #remove(call: Call<Job>): Call<Job> {
    call.cancelTimer?.();
    call.onLeft?.();
    this.#calls.remove(call);
    this.#markNextDue((call.endedAt = this.#clock.now()));
    if (this.#blockers.size === 0) return call;
    this.#overdue.delete(call);
    if (this.#blockers.delete(call) && this.#blockers.size === 0) this.#setStalled(false);
    this.#hasHeard = true;
    this.#checkOverdue();
    return call;
  }

  /** Passing `time` avoids reading the clock again, which is a noticeable share of a tiny job's cost. */
  #markNextDue(time?: number): void {
    const call = this.#nextToStart;
    if (!call || (this.#runningCount > 0 && !this.#isAsync)) return;
    if (call.state === 'waiting') {
      call.state = 'due';
      call.beganAt = time ?? this.#clock.now();
    }
    if (!call.cancelTimer) this.#startTimer(call);
  }

  /** Starts the call's timeout, or its grace period if the call has been given up. */
  #startTimer(call: Call<Job>): void {
    const { job, state } = call;
    if (job?.settings.timeoutMs === Infinity) return;
    call.cancelTimer?.();
    // With `async`, another job's synchronous work may be what delays this call's start or skip. Only the running job
    // should time out because of that, so this call gets no timer yet.
    const isHeldUp = state === 'due' && this.#runningCount > 0;
    const ms = job ? job.settings.timeoutMs : state === 'due' ? call.skipMs : call.graceMs;
    call.cancelTimer = isHeldUp ? undefined : this.transfers.after(ms, state === 'due', () => this.#expire(call));
    this.#overdue.delete(call);
    if (job || this.#blockers.has(call)) return;
    if (this.#blockers.add(call).size === 1) this.#setStalled(true);
  }

  #setStalled(isStalled: boolean): void {
    this.#cancelLinger?.();
    this.#cancelLinger = isStalled ? this.#clock.after(LINGER_MS, () => this.#listener.lingers?.()) : undefined;
    this.#listener.stalled(isStalled);
  }

  #expire(call: Call<Job>): void {
    if (call.job) return this.#listener.timedOut(call.job);
    this.#overdue.add(call);
    this.#checkOverdue();
  }

  #checkOverdue(): void {
    const [overdue] = this.#overdue;
    if (!overdue) {
      this.#cancelSilence?.();
      this.#cancelSilence = undefined;
      return;
    }
    const hasOthersRunning = this.calls.some((call) => call.state === 'running' && !this.#overdue.has(call));
    if (!hasOthersRunning) return this.#listener.stuck();
    if (this.#cancelSilence) return;
    // Other jobs are running, so wait for them. But if the overdue job blocks the event loop they can never finish, so
    // probe the worker, and declare it stuck if it does not answer.
    this.#hasHeard = false;
    this.#listener.probe(overdue);
    this.#cancelSilence = this.#clock.after(Math.max(overdue.graceMs, MIN_SILENCE_MS), () => {
      this.#cancelSilence = undefined;
      if (this.#hasHeard) this.#checkOverdue();
      else this.#listener.stuck();
    });
  }
}
