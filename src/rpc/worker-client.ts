import type { Payload } from '../../worker-runtime/protocol/payloads.js';
import type { WarmforkError } from '../../worker-runtime/protocol/errors.js';
import { NO_PAYLOAD, unexpectedFrame } from '../../worker-runtime/protocol/frames.js';
import { Message, type Cancel, type Output, type Serve } from '../../worker-runtime/protocol/messages.js';
import { readPace } from '../../worker-runtime/protocol/pace.js';
import { encodeValue } from '../../worker-runtime/protocol/values/codec.js';
import { systemClock } from '../../worker-runtime/clock.js';
import type { Job } from '../pool/job.js';
import type { Exit, RuntimeProcess } from '../process/runtime-process.js';
import type { Snapshot } from '../process/snapshot.js';
import { InFlight, type Call } from './in-flight.js';
import { WorkerLife, type Ending } from './worker-life.js';

export interface Death extends Ending {
  exit: Exit;
  /** Jobs that may have begun, and jobs that provably have not. */
  started: Job[];
  unstarted: Job[];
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
  stalled(isStalled: boolean): void;
  /** These two come with the job that is their source, if it has not settled. */
  event(job: Job | undefined, payload: Payload): void;
  asked(job: Job | undefined, id: number, payload: Payload): void;
  paced(count: number, meanMs: number): void;
  retired(): void;
  doneReturned(payload: Payload): void;
}

/** Sends one worker its jobs, and matches what comes back to them. */
export class WorkerClient {
  readonly life: WorkerLife;
  readonly #listener: WorkerListener;
  readonly #isAsync: boolean;
  readonly #inFlight: InFlight<Job>;
  #questionCount = 0;

  constructor(snapshot: Snapshot, request: Serve, listener: WorkerListener) {
    this.#listener = listener;
    this.#isAsync = request.async;
    this.#inFlight = new InFlight<Job>(request.async, systemClock, {
      timedOut: (job) => listener.timedOut(job),
      stalled: (isStalled) => {
        listener.stalled(isStalled);
        if (isStalled) queueMicrotask(() => this.#inFlight.isBlocked && this.recallWaitingJobs());
      },
      probe: (call) => this.#cancel(call, 'abort'),
      stuck: () => this.life.kill('stuck'),
    });
    this.life = new WorkerLife(snapshot, request, {
      frame: (type, id, payload) => this.#receive(type, id, payload),
      output: (stream, chunk) => listener.output(stream, chunk),
      ready: () => listener.ready(),
      startFailed: (error) => listener.startFailed(error),
      exited: (exit, ending) => this.#exited(exit, ending),
    });
  }

  /** The jobs here that have not settled. */
  get jobs(): Job[] {
    return this.#inFlight.calls.flatMap(({ job }) => job ?? []);
  }

  get #process(): RuntimeProcess {
    return this.life.process!;
  }

  send(job: Job): void {
    const { preface } = job.settings;
    const type = job.extras ? Message.trackedJob : Message.job;
    const isIdle = this.#inFlight.size === 0;
    job.worker = this;
    const { id } = (job.call = this.#inFlight.add(job));
    if (preface) this.#process.channel.send(Message.preface, id, preface, 'soon');
    // An idle worker should begin even if the caller goes on to block. A busy one can wait for a fuller write.
    this.#process.channel.send(type, id, job.payload, isIdle ? 'now' : 'soon');
  }

  /** Lets a stream go on. */
  grantCredit(job: Job): void {
    if (!job.isSettled) this.#process.channel.sendAhead(Message.credit, job.call!.id, NO_PAYLOAD);
  }

  /** Stops a job that has been settled. */
  giveUp(job: Job, why: Cancel['why']): void {
    const call = job.call!;
    job.worker = job.call = undefined;
    this.#cancel(call, why);
    this.#inFlight.giveUp(call);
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
      this.#cancel(call, 'recall');
    }

    // The worker polls after it has answered its first call. If that answer is not here now that the recalls are there,
    // it is sure to see them. Otherwise each job comes back when the worker skips it.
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
  }

  #receive(type: number, id: number, payload: Payload): void {
    switch (type) {
      case Message.started: {
        const { job, beganAt } = this.#inFlight.started(id);
        if (job?.retriesLeft === 0) job.dropPayload();
        if (job?.extras) this.#listener.started(job, beganAt);
        break;
      }
      case Message.yielded: {
        const job = this.#unsettledJob(id);
        if (job) this.#listener.yielded(job, payload);
        break;
      }
      case Message.returned:
      case Message.threw: {
        const { job, beganAt } = this.#inFlight.finished(id);
        job?.dropPayload();
        if (job) this.#listener.outcome(job, type === Message.threw, payload, beganAt);
        this.#listener.callLeft();
        break;
      }
      case Message.skipped:
        this.#listener.handedBack(takeJob(this.#inFlight.skipped(id)));
        this.#listener.callLeft();
        break;
      case Message.cancelSeen:
        this.#inFlight.heard();
        break;
      case Message.event:
        this.#listener.event(this.#unsettledJob(id), payload);
        break;
      case Message.question:
        // Both sides count questions, since the frame's id names the job.
        this.#listener.asked(this.#unsettledJob(id), (this.#questionCount = (this.#questionCount + 1) >>> 0), payload);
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
    this.#listener.exited({ ...ending, exit, started, unstarted: calls.flatMap(takeJob) });
  }
}

function isRecallable({ job, state, isRecalled }: Call<Job>): boolean {
  return job !== undefined && state !== 'running' && !isRecalled;
}

function takeJob(call: Call<Job>): Job[] {
  const { job } = call;
  if (!job) return [];
  call.job = job.worker = job.call = undefined;
  return [job];
}
