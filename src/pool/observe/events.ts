// Everything that a pool tells its user besides results: listeners, events and diagnostics.
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import type { Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import { describeFunction, type JobCost, type Output } from '../../../worker-runtime/shared/protocol/bodies.js';
import { warn } from '../../support/errors.js';
import type { Job } from '../jobs/job.js';
import type { PoolSettings } from '../settings/pool-settings.js';
import { areJobsWatched, JOB_CHANNELS, WORKER_CHANNELS } from './diagnostics.js';
import type { JobEndMessage, JobMessage, JobStartMessage } from './diagnostics.js';
import type { WorkerExit, WorkerIdentity, WorkerMessage } from './diagnostics.js';

/** The pool's events, and what their listeners get. */
export interface PoolEvents {
  /** A new worker is ready to take jobs. */
  start: [worker: WorkerIdentity];
  /** A worker takes no more jobs, because of `retire()`, `maxJobs`, `maxMemoryMb`, `resize`, `reload` or a stuck job. */
  retire: [worker: WorkerIdentity];
  /** A worker has exited. Emitted only for workers that had a `start` event. */
  exit: [worker: WorkerExit];
  /** With `stdio: 'pipe'`: a worker's output. */
  stdout: [output: { id: number; chunk: Buffer }];
  /** With `stdio: 'pipe'`: a worker's error output. */
  stderr: [output: { id: number; chunk: Buffer }];
  /** The values that a worker passed to `emit()`. */
  event: unknown[];
  /** An error that belongs to no job, such as the crash of an idle worker. */
  error: [error: Error];
  /** `needsDrain` has become false. */
  drain: [];
  /** `resize` has been called, so `capacity` may have changed. */
  resize: [];
}

let lastPoolId = 0;

export class PoolEmitter {
  readonly poolId = ++lastPoolId;
  // No listener limit, because every producer that waits for `drain` adds a listener.
  readonly events: EventEmitter = new EventEmitter().setMaxListeners(0);
  readonly #settings: PoolSettings;
  /** Listeners run in the async context that created the pool, not that of the call that happened to start a worker. */
  readonly #context = new AsyncResource('warmfork');
  #queue: 'drained' | 'queued' | 'draining' = 'drained';

  constructor(settings: PoolSettings) {
    this.#settings = settings;
  }

  /** Runs user code in a microtask, so that a throw cannot corrupt the pool, and in the async context of `job`. */
  defer(listener: () => unknown, job?: Job): void {
    queueMicrotask(() => void (job?.extras?.context ?? this.#context).runInAsyncScope(listener));
  }

  /** Emits `drain` once the queue is empty, unless the queue fills again before the listeners get to run. */
  queueChanged(hasJobs: boolean): void {
    if (hasJobs) this.#queue = 'queued';
    if (hasJobs || this.#queue !== 'queued') return;
    this.#queue = 'draining';
    this.defer(this.#emitDrain);
  }

  readonly #emitDrain = (): void => {
    if (this.#queue !== 'draining') return;
    this.#queue = 'drained';
    this.events.emit('drain');
  };

  error(error: Error): void {
    const { onError } = this.#settings;
    if (onError) this.defer(() => onError(error));
    this.defer(() => {
      if (this.events.listenerCount('error') > 0) this.events.emit('error', error);
      else if (!onError) warn(error);
    });
  }

  /** Delivers a worker's `emit()`. The payload is decoded only if there is a listener. */
  event(payload: Payload, job: Job | undefined): void {
    const [jobListener, poolListener] = [job?.settings.onEvent, this.#settings.onEvent];
    if (!jobListener && !poolListener && this.events.listenerCount('event') === 0) return;
    try {
      const values = this.#settings.serializer.decodeList(payload);
      if (jobListener) this.defer(() => jobListener(...values), job);
      if (poolListener) this.defer(() => poolListener(...values));
      this.defer(() => this.events.emit('event', ...values));
    } catch (undecodable) {
      this.error(undecodable as Error);
    }
  }

  doneReturned(payload: Payload, worker: WorkerIdentity): void {
    const { serializer, onDone } = this.#settings;
    try {
      const result = serializer.decodeResult(payload);
      this.defer(() => onDone?.(result, worker));
    } catch (undecodable) {
      this.error(undecodable as Error);
    }
  }

  output(stream: Output, id: number, chunk: Buffer): void {
    this.defer(() => this.events.emit(stream, { id, chunk }));
  }

  worker(event: keyof typeof WORKER_CHANNELS, worker: WorkerIdentity | WorkerExit): void {
    const { id, ...details } = worker;
    const message: WorkerMessage = { poolId: this.poolId, time: systemClock.now(), workerId: id, ...details };
    this.defer(() => WORKER_CHANNELS[event].publish(message));
    this.defer(() => this.events.emit(event, worker));
  }

  jobAccepted(job: Job): void {
    const isWatched = areJobsWatched();
    if (!isWatched && !job.settings.isTracked) return;
    const diagnostics = isWatched ? { wantsCost: JOB_CHANNELS.end.hasSubscribers } : undefined;
    job.extras = { context: new AsyncResource('warmfork'), diagnostics };
    if (isWatched) this.#publish('queue', job, { time: job.acceptedAt });
  }

  jobStarted(job: Job, workerId: number, beganAt: number): void {
    if (!job.extras?.diagnostics) return;
    job.extras.diagnostics.run = { workerId, beganAt };
    this.#publish<JobStartMessage>('start', job, { time: beganAt, workerId, waitMs: beganAt - job.acceptedAt });
  }

  jobMeasured(job: Job | undefined, cost: JobCost): void {
    const run = job?.extras?.diagnostics?.run;
    if (run) run.cost = cost;
  }

  jobEnded(job: Job, outcome: Pick<JobEndMessage, 'status' | 'error'>): void {
    if (!job.extras?.diagnostics) return;
    const [{ run }, time] = [job.extras.diagnostics, systemClock.now()];
    const runFields = run && { workerId: run.workerId, runMs: time - run.beganAt, ...run.cost };
    this.#publish<JobEndMessage>('end', job, { time, ...outcome, ...runFields });
  }

  #publish<Message extends JobMessage>(
    event: keyof typeof JOB_CHANNELS,
    job: Job,
    details: Omit<Message, 'poolId' | 'jobId' | 'target'>,
  ): void {
    const target = describeFunction(this.#settings.target, job.settings.name);
    this.defer(() => JOB_CHANNELS[event].publish({ poolId: this.poolId, jobId: job.id, target, ...details }), job);
  }
}
