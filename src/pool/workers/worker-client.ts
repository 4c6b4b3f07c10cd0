import type { Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import type { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { NO_PAYLOAD, unexpectedFrame } from '../../../worker-runtime/shared/frames/frames.js';
import { Message, type Cancel, type Output, type Serve } from '../../../worker-runtime/shared/protocol/messages.js';
import { readPace } from '../../../worker-runtime/worker/job-timer.js';
import { encodeValue } from '../../../worker-runtime/shared/values/codec.js';
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import type { Job } from '../jobs/job.js';
import type { Exit, RuntimeProcess } from '../../process/runtime-process.js';
import type { TemplateLease } from '../../template/template-lease.js';
import { InFlight, type Call } from '../jobs/in-flight.js';
import { WorkerLifecycle, type Ending } from '../../template/worker-lifecycle.js';

export interface Death extends Ending {
  exit: Exit;
  /** Jobs that may have begun, and jobs that provably have not. */
  started: Job[];
  unstarted: Job[];
  /** How many jobs had ended there before. */
  endedCount: number;
}

export interface WorkerListener {
  ready(): void;
  /** The worker never became ready, and is gone. Without an error, it had been told to go. */
  startFailed(error: WarmforkError | undefined): void;
  exited(death: Death): void;
  output(stream: Output, chunk: Buffer): void;
  /** Only for a job that has extras. */
  started(job: Job, beganAt: number): void;
  yielded(job: Job, payload: Payload): void;
  outcome(job: Job, didThrow: boolean, payload: Payload, beganAt: number): void;
  /** A call no longer takes up room in the worker. */
  callLeft(): void;
  /** These jobs will not run here. */
  handedBack(jobs: Job[]): void;
  timedOut(job: Job): void;
  /** The worker should get no further job for now; or it can take some again. */
  stalled(isStalled: boolean): void;
  /** These two come with the job that is their source, if it has not settled. */
  event(job: Job | undefined, payload: Payload): void;
  /** `onAnswered` must be called once the answer has been sent. */
  asked(job: Job | undefined, id: number, payload: Payload, onAnswered: () => void): void;
  paced(count: number, meanMs: number): void;
  retired(): void;
  doneReturned(payload: Payload): void;
}

/** Most exposed functions answer sooner. One that does not may be waiting for a job that is behind its caller. */
const LONG_QUESTION_MS = 10;

/** Sends one worker its jobs, and matches what comes back to them. */
export class WorkerClient {
  readonly lifecycle: WorkerLifecycle;
  readonly #listener: WorkerListener;
  readonly #isAsync: boolean;
  readonly #inFlight: InFlight<Job>;
  #questionCount = 0;
  #endedCount = 0;
  /** In the order sent. The last one, at least, has neither started nor come back. */
  readonly #recalled: Call<Job>[] = [];
  /** Without `async`: the stream that has been sent, until it has left. */
  #stream: Call<Job> | undefined;
  #isStalled = false;

  constructor(lease: TemplateLease, request: Serve, listener: WorkerListener) {
    this.#listener = listener;
    this.#isAsync = request.async;
    this.#inFlight = new InFlight<Job>(request.async, systemClock, {
      timedOut: (job) => listener.timedOut(job),
      stalled: (isStalled) => {
        if (!isStalled) return;
        this.#reportStall();
        queueMicrotask(() => this.#inFlight.isBlocked && this.recallWaitingJobs());
      },
      probe: (call) => this.#cancel(call, 'abort'),
      stuck: () => this.lifecycle.kill('stuck'),
    });
    this.lifecycle = new WorkerLifecycle(lease, request, {
      frame: (type, id, payload) => this.#receive(type, id, payload),
      output: (stream, chunk) => listener.output(stream, chunk),
      ready: () => {
        this.#process.channel.onTransfer = (transfer) => this.#inFlight.transfers.note(transfer);
        listener.ready();
      },
      startFailed: (error) => listener.startFailed(error),
      exited: (exit, ending) => this.#exited(exit, ending),
    });
  }

  /** The jobs here that have not settled. */
  get jobs(): Job[] {
    return this.#inFlight.calls.flatMap(({ job }) => job ?? []);
  }

  get #process(): RuntimeProcess {
    return this.lifecycle.process!;
  }

  /** Returns true if the worker should get no further job for now. */
  send(job: Job): boolean {
    const { preface } = job.settings;
    const type = job.extras ? Message.trackedJob : Message.job;
    const isIdle = this.#inFlight.size === 0;
    job.worker = this;
    const { id } = (job.call = this.#inFlight.add(job));
    if (preface) this.#process.channel.send(Message.preface, id, preface, 'soon');
    // An idle worker should begin even if the caller goes on to block. A busy one can wait for a fuller write.
    this.#process.channel.send(type, id, job.payload, isIdle ? 'now' : 'soon');
    if (!job.settings.isStream || this.#isAsync) return false;
    this.#stream = job.call;
    return (this.#isStalled = true);
  }

  /** Lets a stream go on. */
  grantCredit(job: Job): void {
    if (!job.isSettled) this.#process.channel.sendAhead(Message.credit, job.call!.id, NO_PAYLOAD);
  }

  /** Stops a job that has been settled. */
  giveUp(job: Job, why: 'abort' | 'timeout'): void {
    const call = job.call!;
    job.worker = job.call = undefined;
    this.#cancel(call, why);
    this.#inFlight.giveUp(call, why);
    this.#reportStall();
  }

  #cancel({ id }: Call<Job>, why: Cancel['why']): void {
    this.#process.channel.sendAhead(Message.cancel, id, encodeValue({ why } satisfies Cancel));
  }

  /** When its oldest job began, if other jobs wait behind that and have not been recalled. */
  blockedSince(): number | undefined {
    if (this.#inFlight.size < 2) return undefined;
    this.#process.channel.poll();
    const [first, ...others] = this.#inFlight.calls;
    if (!others.some(isRecallable)) return undefined;
    // A worker that has yet to get a core is not held up by a job.
    return first!.state === 'running' ? first!.beganAt : Infinity;
  }

  /** Gets back the jobs that have not started. Behind a stalled job they would wait out its grace. */
  recallWaitingJobs(): void {
    const { calls } = this.#inFlight;
    const waiting = calls.filter(isRecallable);
    if (waiting.length === 0) return;
    for (const call of waiting) {
      call.isRecalled = true;
      this.#recalled.push(call);
    }
    this.#cancel(waiting.at(-1)!, 'recall');
    this.#reportStall();

    // The worker polls after it has answered its first call. If that answer is not here now that the recall is there,
    // it is sure to see it. Otherwise each job comes back when the worker skips it.
    if (this.#isAsync) return;
    this.#process.whenDelivered(() => {
      if (this.#inFlight.first === calls[0]) this.#takeBack(waiting);
    });
  }

  #takeBack(recalled: Call<Job>[]): void {
    const certain = recalled.filter((call) => call.job && call.state === 'waiting');
    const jobs = certain.map((call) => call.job!);
    for (const call of certain) this.#inFlight.takeBack(call);
    for (const job of jobs) job.worker = job.call = undefined;
    this.#listener.handedBack(jobs);
    this.#reportStall();
  }

  /**
   * A worker gets no further job in three cases:
   * - A job that was given up has not stopped yet.
   * - Recalled jobs are still on their way back, and a later job must not overtake them.
   * - Its one running job depends on the parent, as a stream does on its reader. The parent may in turn be waiting for
   *   the next job, which behind that one would never start.
   */
  #reportStall(): void {
    while (this.#recalled.length > 0 && !isAwaitedBack(this.#recalled.at(-1)!)) this.#recalled.pop();
    const isAsking = !this.#isAsync && (this.#inFlight.first?.openQuestions ?? 0) > 0;
    const isStalled = this.#inFlight.isBlocked || this.#recalled.length > 0 || this.#stream !== undefined || isAsking;
    if (isStalled !== this.#isStalled) this.#listener.stalled((this.#isStalled = isStalled));
  }

  /** After its job has been settled or handed back, so that no later job can take the room first. */
  #callLeft(call: Call<Job>): void {
    if (call === this.#stream) this.#stream = undefined;
    if (this.#isStalled) this.#reportStall();
    this.#listener.callLeft();
  }

  #asked(id: number, payload: Payload): void {
    const call = this.#inFlight.running(id);
    const recallIfOpen = (): void => {
      if (call === this.#inFlight.first) this.recallWaitingJobs();
    };
    const isInTheWay = call && !this.#isAsync && this.#inFlight.size > 1;
    const cancelRecall = isInTheWay ? systemClock.after(LONG_QUESTION_MS, recallIfOpen) : undefined;
    const count = (change: number): void => {
      if (call) call.openQuestions += change;
      if (this.#process.isRunning) this.#reportStall();
    };
    count(1);
    // Both sides count questions, since the frame's id names the job.
    this.#questionCount = (this.#questionCount + 1) >>> 0;
    this.#listener.asked(this.#unsettledJob(id), this.#questionCount, payload, () => (cancelRecall?.(), count(-1)));
  }

  #receive(type: number, id: number, payload: Payload): void {
    switch (type) {
      case Message.started: {
        const { job, beganAt } = this.#inFlight.started(id);
        if (job?.retriesLeft === 0) job.dropPayload();
        if (job?.extras) this.#listener.started(job, beganAt);
        if (this.#isStalled) this.#reportStall();
        break;
      }
      case Message.yielded: {
        const job = this.#unsettledJob(id);
        if (job) this.#listener.yielded(job, payload);
        break;
      }
      case Message.returned:
      case Message.threw: {
        const call = this.#inFlight.finished(id);
        const { job, beganAt } = call;
        this.#endedCount++;
        job?.dropPayload();
        if (job) this.#listener.outcome(job, type === Message.threw, payload, beganAt);
        this.#callLeft(call);
        break;
      }
      case Message.skipped: {
        const call = this.#inFlight.skipped(id);
        this.#listener.handedBack(takeJob(call));
        this.#callLeft(call);
        break;
      }
      case Message.cancelSeen:
        this.#inFlight.heard();
        break;
      case Message.event:
        this.#listener.event(this.#unsettledJob(id), payload);
        break;
      case Message.question:
        this.#asked(id, payload);
        break;
      case Message.pace: {
        const { count, meanMs } = readPace(id);
        this.#listener.paced(count, meanMs);
        break;
      }
      case Message.retire:
        this.#listener.retired();
        break;
      case Message.doneReturned:
        this.#listener.doneReturned(payload);
        break;
      default:
        unexpectedFrame(type);
    }
  }

  #unsettledJob(id: number): Job | undefined {
    const job = this.#inFlight.running(id)?.job;
    return job?.isSettled ? undefined : job;
  }

  #exited(exit: Exit, ending: Ending): void {
    const calls = this.#inFlight.close();
    // After garbage, or with the link, the worker's word that a job has started may have been lost.
    const isWordLost = exit.fault !== undefined || exit.reason === 'link';
    const mayHaveRun = ({ state }: Call<Job>): boolean => state === 'running' || isWordLost;
    const started = calls.filter(mayHaveRun).flatMap(takeJob);
    this.#listener.exited({
      ...ending,
      exit,
      started,
      unstarted: calls.flatMap(takeJob),
      endedCount: this.#endedCount,
    });
  }
}

function isAwaitedBack({ job, state }: Call<Job>): boolean {
  return job !== undefined && state !== 'running';
}

function isRecallable(call: Call<Job>): boolean {
  return isAwaitedBack(call) && !call.isRecalled;
}

function takeJob(call: Call<Job>): Job[] {
  const { job } = call;
  if (!job) return [];
  call.job = job.worker = job.call = undefined;
  return [job];
}
