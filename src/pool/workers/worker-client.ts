// Sends one worker its jobs, and settles them with what comes back.
import type { Channel } from '../../../worker-runtime/shared/channel/channel.js';
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import type { Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import { describeFunction, type CancelReason } from '../../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../../worker-runtime/shared/protocol/messages.js';
import { decodeValue } from '../../../worker-runtime/shared/values/codec.js';
import { WorkerLifecycle } from '../../launch/worker-lifecycle.js';
import type { Exit } from '../../process/runtime-process.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import { markUnshared } from '../../support/calls/caller-stack.js';
import { defined } from '../../support/errors.js';
import type { TemplateLease } from '../../template/template-lease.js';
import { InFlight, type Call } from '../jobs/in-flight.js';
import type { JobTracker } from '../jobs/job-tracker.js';
import type { Job } from '../jobs/job.js';
import type { WorkerIdentity } from '../observe/diagnostics.js';
import type { PoolEmitter } from '../observe/events.js';
import { assignmentOf, type PoolSettings } from '../settings/pool-settings.js';
import type { AutoLoad, Recallable } from './auto-load.js';
import type { ExitFacts } from './exit-policy.js';
import { answerParentCall } from './parent-calls.js';
import { isRecallable, Recalls } from './recalls.js';

export interface PoolParts {
  readonly settings: PoolSettings;
  readonly tracker: JobTracker;
  readonly emitter: PoolEmitter;
}

/** What a WorkerClient uses of its supervisor. Each method also takes note of the client's `isStalled`. */
export interface ClientOwner extends PoolParts {
  readonly autoLoad: AutoLoad | undefined;
  /** A call has ended or was skipped. A `skipped` job needs another worker. */
  jobLeft(client: WorkerClient, time: number, skipped?: Job): void;
  /** `takenBack` jobs need another worker, though their calls are still in this one. */
  clientChanged(client: WorkerClient, takenBack?: Job[]): void;
  workerRetired(client: WorkerClient): void;
  stopSettled(jobs: Job[], why: CancelReason): void;
}

/**
 * After a `parent.name()` call has taken this long, the jobs behind the calling job are recalled. Most calls finish
 * sooner, and a slow one may be waiting for one of those jobs, which would be a deadlock.
 */
const SLOW_PARENT_CALL_MS = 10;

export class WorkerClient implements Recallable {
  readonly record: WorkerRecord;
  /** The template that the worker comes from. */
  readonly lease: TemplateLease;
  readonly lifecycle: WorkerLifecycle;
  /** True while a job that was aborted or timed out shows no sign of stopping. */
  isStuck = false;
  readonly #pool: ClientOwner;
  readonly #inFlight: InFlight<Job>;
  #endedCount = 0;
  readonly #recalls = new Recalls();
  /** With `async: false`: the call of the stream that was sent to this worker, until it ends or is skipped. */
  #stream: Call<Job> | undefined;

  constructor(pool: ClientOwner, record: WorkerRecord, lease: TemplateLease, onReady: () => void) {
    this.#pool = pool;
    this.record = record;
    this.lease = lease;
    this.#inFlight = new InFlight<Job>(pool.settings.async, systemClock, {
      timedOut: (job) => this.#timedOut(job),
      // The recall is deferred, because this callback can run in the middle of sending or receiving.
      stalled: (isStalled) => {
        this.isStuck = false;
        if (isStalled) queueMicrotask(() => this.#inFlight.isBlocked && this.recallWaitingJobs());
      },
      lingers: () => {
        this.isStuck = true;
        pool.clientChanged(this);
      },
      probe: ({ id }) => this.#channel.sendAhead(Message.cancel, 'abort', id),
      stuck: () => this.lifecycle.kill('stuck'),
    });
    this.lifecycle = new WorkerLifecycle(lease, assignmentOf(pool.settings, record, lease), {
      onChannel: (channel) => this.#listen(channel),
      onOutput: (stream, chunk) => pool.emitter.output(stream, record.id, chunk),
      onReady,
    });
  }

  get identity(): WorkerIdentity {
    return { id: this.record.id, pid: this.lifecycle.knownProcess.knownPid };
  }

  /**
   * A stalled worker gets no further job. There are three reasons to stall one:
   * - A job that was aborted or timed out has not stopped yet.
   * - Recalled jobs are still on their way back, and a later job must not overtake them.
   * - With `async: false`, its job is waiting for the parent: a stream, or a `parent.name()` call. The parent may in
   *   turn be waiting for another job, which would never start if it were queued in this worker.
   */
  get isStalled(): boolean {
    const isCallingParent = !this.#pool.settings.async && (this.#inFlight.first?.pendingParentCalls ?? 0) > 0;
    return this.#inFlight.isBlocked || this.#recalls.areOutstanding || isCallingParent || this.#stream !== undefined;
  }

  /** The jobs here that have not settled. */
  get jobs(): Job[] {
    return this.#inFlight.calls.flatMap(({ job }) => job ?? []);
  }

  send(job: Job): void {
    const { details, isStream } = job.settings;
    const channel = this.#channel;
    const payload = defined(job.payload, 'a queued job has its arguments');
    const isIdle = this.#inFlight.size === 0;
    job.worker = this.record;
    const { id } = (job.call = this.#inFlight.add(job));
    if (details) channel.sendFor(id, Message.jobDetails, details, 'soon');
    // Flush at once for an idle worker, in case the caller blocks next. For a busy worker, batch the writes.
    channel.sendFor(id, messageFor(job), payload, isIdle ? 'now' : 'soon');
    if (!isIdle) this.#pool.autoLoad?.jobWaits();
    if (isStream && !this.#pool.settings.async) this.#stream = job.call;
  }

  /** Lets a stream send more values. */
  grantCredit({ isSettled, call }: Job): void {
    if (!isSettled && call) this.#channel.sendAhead(Message.credit, undefined, call.id);
  }

  /** Stops a job that was settled early. */
  giveUp(job: Job, why: CancelReason): void {
    const call = defined(job.call, 'a job that has a worker has a call');
    job.worker = job.call = undefined;
    this.#channel.sendAhead(Message.cancel, why, call.id);
    this.#inFlight.giveUp(call, why);
  }

  blockedSince(): number | undefined {
    if (this.#inFlight.size < 2) return undefined;
    this.#channel.poll();
    const [first, ...others] = this.#inFlight.calls;
    if (!first || !others.some(isRecallable)) return undefined;
    // If the first job has not started, the worker is waiting for a CPU and is not blocked by a long job.
    return first.state === 'running' ? first.beganAt : Infinity;
  }

  recallWaitingJobs(): void {
    const { calls } = this.#inFlight;
    const waiting = this.#recalls.add(calls);
    const last = waiting.at(-1);
    if (!last) return;
    this.#channel.sendAhead(Message.recall, undefined, last.id);
    this.#pool.clientChanged(this);

    // A worker reads its channel after each job. So if the recall is delivered before the first job's result arrives,
    // the worker is certain to skip these jobs, and they can be requeued now. Otherwise wait for each `skipped`
    // message.
    if (this.#pool.settings.async) return;
    this.lifecycle.knownProcess.whenDelivered(() => {
      if (this.#inFlight.first !== calls[0]) return;
      const certain = waiting.filter((call) => call.job && call.state === 'waiting');
      this.#pool.clientChanged(
        this,
        certain.flatMap((call) => detach(this.#inFlight.takeBack(call)) ?? []),
      );
    });
  }

  /** Call this after the exit. Splits the jobs into those that may have started and those that certainly have not. */
  takeJobs({ fault, reason, passedLimit }: Exit): Pick<ExitFacts, 'started' | 'unstarted' | 'outOfCpu' | 'endedCount'> {
    const outOfCpu = passedLimit?.limit === 'cpu' ? this.#unsettledJob(passedLimit.callId) : undefined;
    // After a protocol error or a lost link, a `started` message may be missing.
    const isStartUnknown = fault !== undefined || reason === 'link';
    const [started, unstarted]: [Job[], Job[]] = [[], []];
    for (const call of this.#inFlight.close()) {
      const { job, state } = call;
      if (!job) continue;
      call.job = job.worker = job.call = undefined;
      (state === 'running' || isStartUnknown ? started : unstarted).push(job);
    }
    return { started, unstarted, outOfCpu, endedCount: this.#endedCount };
  }

  get #channel(): Channel {
    return this.lifecycle.knownProcess.channel;
  }

  #listen(channel: Channel): void {
    const { emitter, autoLoad } = this.#pool;
    channel.onTransfer = (transfer) => this.#inFlight.transfers.note(transfer);
    channel
      .on(Message.started, (_, id) => this.#started(this.#inFlight.started(id)))
      .on(Message.returned, (result, id) => this.#ended(this.#inFlight.finished(id), result, false))
      .on(Message.threw, (error, id) => this.#ended(this.#inFlight.finished(id), error, true))
      .on(Message.skipped, (_, id) => this.#skipped(this.#inFlight.skipped(id)))
      .on(Message.yielded, (value, id) => this.#yielded(this.#unsettledJob(id), value))
      .on(Message.jobCost, (cost, id) => emitter.jobMeasured(this.#unsettledJob(id), cost))
      .on(Message.cancelSeen, () => this.#inFlight.heard())
      .on(Message.event, (values, id) => emitter.event(values, this.#unsettledJob(id)))
      .on(Message.parentCall, ([number, request], id) => this.#calledParent(id, number, request))
      .on(Message.jobTimes, ({ count, meanMs }) => autoLoad?.jobsFinished(count, meanMs))
      .on(Message.doneReturned, (result) => emitter.doneReturned(result, this.identity))
      .on(Message.retire, () => this.#pool.workerRetired(this));
  }

  #started({ job, beganAt }: Call<Job>): void {
    if (job?.retriesLeft === 0) job.dropPayload();
    if (job?.extras) this.#pool.emitter.jobStarted(job, this.record.id, beganAt);
    if (this.record.isStalled || this.#inFlight.isBlocked) this.#pool.clientChanged(this);
  }

  #ended(call: Call<Job>, outcome: Payload, didThrow: boolean): void {
    const { job } = call;
    const { tracker, settings } = this.#pool;
    this.#endedCount++;
    if (job) {
      job.dropPayload();
      tracker.recordTimes(job, call.beganAt, call.endedAt);
      try {
        if (didThrow) tracker.reject(job, markUnshared(decodeValue(outcome)));
        else tracker.resolve(job, settings.serializer.decodeResult(outcome));
      } catch (undecodable) {
        tracker.reject(job, undecodable);
      }
    }
    this.#freeRoom(call);
  }

  #skipped(call: Call<Job>): void {
    const { job } = call;
    call.job = undefined;
    this.#freeRoom(call, job && detach(job));
  }

  #yielded(job: Job | undefined, value: Payload): void {
    if (!job) return;
    // A retry would repeat the values that have been delivered.
    job.retriesLeft = 0;
    try {
      defined(job.extras?.onValue, 'only a stream yields')(this.#pool.settings.serializer.decodeResult(value));
    } catch (undecodable) {
      this.#pool.tracker.reject(job, undecodable);
      this.#pool.stopSettled([job], 'abort');
    }
  }

  #calledParent(callId: number, number: number, request: Payload): void {
    const { settings, emitter } = this.#pool;
    const [call, job] = [this.#inFlight.running(callId), this.#unsettledJob(callId)];
    const hasJobsBehind = call && !settings.async && this.#inFlight.size > 1;
    const recall = (): unknown => call === this.#inFlight.first && this.recallWaitingJobs();
    const cancelRecall = hasJobsBehind ? systemClock.after(SLOW_PARENT_CALL_MS, recall) : undefined;
    const count = (change: number): void => {
      if (call) call.pendingParentCalls += change;
      if (this.lifecycle.knownProcess.isRunning) this.#pool.clientChanged(this);
    };
    count(1);
    const answer = () => answerParentCall(settings, this.lifecycle, number, request, job?.settings.expose);
    emitter.defer(() => answer().then(() => (cancelRecall?.(), count(-1))), job);
  }

  #timedOut(job: Job): void {
    const { name, timeoutMs } = job.settings;
    const { id, pid } = this.identity;
    const message =
      `${describeFunction(this.#pool.settings.target, name)} did not finish within ${timeoutMs} ms in worker ` +
      `${id} (pid ${pid}). Raise \`timeoutMs\` if it needs longer.`;
    this.#pool.tracker.reject(job, markUnshared(new WarmforkError('ERR_JOB_TIMEOUT', message)));
    this.#pool.stopSettled([job], 'timeout');
  }

  #freeRoom(call: Call<Job>, skipped?: Job): void {
    if (call === this.#stream) this.#stream = undefined;
    this.#pool.jobLeft(this, call.endedAt, skipped);
  }

  #unsettledJob(callId: number): Job | undefined {
    const job = this.#inFlight.running(callId)?.job;
    return job?.isSettled ? undefined : job;
  }
}

const messageFor = ({ extras }: Job) =>
  extras ? (extras.diagnostics?.wantsCost ? Message.measuredJob : Message.trackedJob) : Message.job;

/** Takes a job away from its worker. Returns it if it still has to run. */
function detach(job: Job): Job | undefined {
  job.worker = job.call = undefined;
  return job.isSettled ? undefined : job;
}
